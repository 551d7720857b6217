// Command protoc-gen-reference writes the API reference in Markdown: an index, and a page for each
// package. Unlike general generators, it shows how the guard authorizes each method.
package main

import (
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/pluginpb"

	"github.com/postern-authz/postern/tools/internal/guardoption"
)

const (
	folder = "docs/reference/api/"
	notice = "<!-- Generated from proto/ by `make generate`. Do not edit. -->\n"
	// apiPackage is the Go package under which the server's API lies, apart from fixtures and examples.
	apiPackage = "github.com/postern-authz/postern/gen/"
)

const introduction = `# API reference

Each method is served over Connect, gRPC and gRPC-Web, at ` + "`/PACKAGE.SERVICE/METHOD`" + `. In JSON, a field may be
written as here or in camelCase. [Decision API](../../api.md) has examples and the error codes.

Beside each method stand the resource type, action and dimensions that it declares to the [guard](../../guard.md).
A method whose request decides what it touches may need other rights, [object by object](../../store.md#who-may-administer-what).
A method marked *list* admits a caller who could be allowed some row, and leaves out the other rows.

The HTTP routes that are no RPCs are described with [AuthZEN](../../authzen.md), [change events](../../store.md#change-events)
and [health](../../server.md#health-and-signals). The [OpenAPI document](../../languages.md#openapi) has those and the unary RPCs.

| Package | Services |
| --- | --- |`

// packages holds the files of each documented package.
type packages map[protoreflect.FullName][]*protogen.File

func main() {
	protogen.Options{}.Run(func(plugin *protogen.Plugin) error {
		plugin.SupportedFeatures = uint64(pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL)
		documented := packages{}
		for _, file := range plugin.Files {
			if file.Generate && strings.HasPrefix(string(file.GoImportPath), apiPackage) {
				documented[file.Desc.Package()] = append(documented[file.Desc.Package()], file)
			}
		}
		// buf calls a plugin once for each input.
		if len(documented) == 0 {
			return nil
		}
		return write(plugin, documented)
	})
}

func write(plugin *protogen.Plugin, documented packages) error {
	guards, err := guardoption.NewReader(plugin)
	if err != nil {
		return err
	}
	index := plugin.NewGeneratedFile(folder+"README.md", "")
	index.P(notice, introduction)
	for _, name := range slices.Sorted(maps.Keys(documented)) {
		out := page{plugin.NewGeneratedFile(folder+string(name)+".md", ""), name, documented, guards}
		if err := out.write(); err != nil {
			return err
		}
		var services []string
		for _, file := range documented[name] {
			for _, service := range file.Services {
				services = append(services, page{documented: documented}.link(service.Desc, string(service.Desc.Name())))
			}
		}
		index.P("| [", name, "](", name, ".md) | ", strings.Join(services, ", "), " |")
	}
	return nil
}
