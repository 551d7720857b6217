// Command protoc-gen-openapi writes the server's OpenAPI document: the routes in routes.yaml, and
// each unary RPC as Connect serves it in JSON. It writes version 3.0, which more generators read than 3.1.
package main

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"fmt"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/pluginpb"

	"github.com/postern-authz/postern/tools/internal/guardoption"
)

const (
	output = "schemas/openapi.json"
	// apiPackage is the Go package under which the server's API lies, apart from fixtures and examples.
	apiPackage = "github.com/postern-authz/postern/gen/"
)

//go:embed routes.yaml
var routes []byte

// document keeps what routes.yaml says as it is, and so has types only for what is added to.
type document struct {
	OpenAPI    string                     `json:"openapi"`
	Info       json.RawMessage            `json:"info"`
	Servers    json.RawMessage            `json:"servers"`
	Security   json.RawMessage            `json:"security"`
	Tags       []tag                      `json:"tags"`
	Paths      map[string]json.RawMessage `json:"paths"`
	Components struct {
		SecuritySchemes json.RawMessage            `json:"securitySchemes"`
		Parameters      json.RawMessage            `json:"parameters"`
		Headers         json.RawMessage            `json:"headers"`
		Responses       json.RawMessage            `json:"responses"`
		Schemas         map[string]json.RawMessage `json:"schemas"`
	} `json:"components"`
}

type tag struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
}

type operation struct {
	ID          string   `json:"operationId"`
	Tags        []string `json:"tags"`
	Summary     string   `json:"summary"`
	Description string   `json:"description,omitempty"`
	Deprecated  bool     `json:"deprecated,omitempty"`
	// Security is empty, and not nil, for a public method.
	Security  []struct{}      `json:"security,omitzero"`
	Request   body            `json:"requestBody"`
	Responses map[string]body `json:"responses"`
}

// body is that of a request or of a response.
type body struct {
	Ref         string           `json:"$ref,omitempty"`
	Description string           `json:"description,omitempty"`
	Required    bool             `json:"required,omitempty"`
	Content     map[string]media `json:"content,omitempty"`
}

type media struct {
	Schema *schema `json:"schema"`
}

func main() {
	protogen.Options{}.Run(func(plugin *protogen.Plugin) error {
		plugin.SupportedFeatures = uint64(pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL)
		var services []*protogen.Service
		for _, file := range plugin.Files {
			if file.Generate && strings.HasPrefix(string(file.GoImportPath), apiPackage) {
				services = append(services, file.Services...)
			}
		}
		// buf calls a plugin once for each input.
		if len(services) == 0 {
			return nil
		}
		guards, err := guardoption.NewReader(plugin)
		if err != nil {
			return err
		}
		described, err := readRoutes()
		if err != nil {
			return fmt.Errorf("routes.yaml: %w", err)
		}
		if err := described.add(services, guards); err != nil {
			return err
		}
		encoder := json.NewEncoder(plugin.NewGeneratedFile(output, ""))
		encoder.SetIndent("", "  ")
		return encoder.Encode(described)
	})
}

func readRoutes() (*document, error) {
	var tree any
	if err := yaml.Unmarshal(routes, &tree); err != nil {
		return nil, err
	}
	text, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	decoder, described := json.NewDecoder(bytes.NewReader(text)), new(document)
	decoder.DisallowUnknownFields()
	return described, decoder.Decode(described)
}

func (d *document) add(services []*protogen.Service, guards guardoption.Reader) (err error) {
	var methods []*protogen.Method
	for _, service := range services {
		d.Tags = append(d.Tags, tag{string(service.Desc.FullName()), describe(service.Comments)})
		for _, method := range service.Methods {
			if !method.Desc.IsStreamingClient() && !method.Desc.IsStreamingServer() {
				methods = append(methods, method)
			}
		}
	}
	// Replies go first, so that a message that is in both a reply and a request requires nothing.
	known := &definitions{schemas: map[protoreflect.FullName]*schema{}}
	for _, method := range methods {
		known.message(method.Output)
	}
	known.requestsOnly = true
	for _, method := range methods {
		guard, err := guards.Read(method)
		if err != nil {
			return err
		}
		path := fmt.Sprintf("/%s/%s", method.Parent.Desc.FullName(), method.Desc.Name())
		d.Paths[path], err = json.Marshal(map[string]operation{"post": newOperation(method, guard, known)})
		if err != nil {
			return err
		}
	}
	for name, defined := range known.schemas {
		d.Components.Schemas[string(name)], err = json.Marshal(defined)
		if err != nil {
			return err
		}
	}
	return nil
}

func newOperation(method *protogen.Method, guard guardoption.Guard, known *definitions) operation {
	content := func(message *protogen.Message) map[string]media {
		return map[string]media{"application/json": {known.message(message)}}
	}
	options, _ := method.Desc.Options().(*descriptorpb.MethodOptions)
	described := operation{
		ID: string(method.Desc.FullName()), Tags: []string{string(method.Parent.Desc.FullName())},
		Summary: string(method.Desc.Name()), Description: describe(method.Comments), Deprecated: options.GetDeprecated(),
		Request: body{Required: true, Content: content(method.Input)},
		Responses: map[string]body{
			"200":     {Description: "The reply.", Content: content(method.Output)},
			"default": {Ref: "#/components/responses/ConnectError"},
		},
	}
	if guard.Public {
		described.Security = []struct{}{}
	}
	return described
}

func describe(comments protogen.CommentSet) string {
	return strings.Join(strings.Fields(string(comments.Leading)), " ")
}
