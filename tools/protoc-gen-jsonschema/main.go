// Command protoc-gen-jsonschema writes the JSON Schemas of Postern's policy
// files. They describe what Postern's own reader takes, which is not quite
// protobuf JSON: a text field takes any scalar, as `account: 200` shows.
package main

import (
	"encoding/json"
	"strings"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/pluginpb"
)

var filesByMessage = map[protoreflect.FullName]string{
	"postern.v1.Bundle":   "schemas/bundle.schema.json",
	"postern.v1.TestFile": "schemas/test.schema.json",
}

// suggestions are the usual spellings of fields that take any letter case.
var suggestions = map[protoreflect.Name][]string{
	"rule":   {"ANY_OF", "ALL_OF", "HIERARCHY"},
	"effect": {"ALLOW", "DENY"},
}

// schema is draft 7, the one that editors support best.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Examples    []string           `json:"examples,omitempty"`
	AllOf       []*schema          `json:"allOf,omitempty"`
	Not         *schema            `json:"not,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Patterns    map[string]*schema `json:"patternProperties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Others      *schema            `json:"additionalProperties,omitempty"`
	Definitions map[string]*schema `json:"definitions,omitempty"`
	// Hidden keeps an editor from offering a field's second spelling.
	Hidden bool `json:"doNotSuggest,omitempty"`
}

// MarshalJSON writes the schema that nothing matches as false, which editors explain better.
func (s *schema) MarshalJSON() ([]byte, error) {
	if s.Not != nil {
		return []byte("false"), nil
	}
	type plain schema
	return json.Marshal((*plain)(s))
}

func main() {
	protogen.Options{}.Run(func(plugin *protogen.Plugin) error {
		plugin.SupportedFeatures = uint64(pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL)
		for _, file := range plugin.Files {
			for _, message := range file.Messages {
				if name, wanted := filesByMessage[message.Desc.FullName()]; wanted && file.Generate {
					if err := write(plugin.NewGeneratedFile(name, ""), message); err != nil {
						return err
					}
				}
			}
		}
		return nil
	})
}

func write(out *protogen.GeneratedFile, root *protogen.Message) error {
	known := definitions{}
	document := known.object(root)
	document.Dialect, document.Title, document.Definitions = "http://json-schema.org/draft-07/schema#", string(root.Desc.FullName()), known
	document.Patterns = map[string]*schema{`^(\$schema$|x-)`: {}}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(document)
}

type definitions map[string]*schema

func (d definitions) object(message *protogen.Message) *schema {
	object := &schema{
		Description: describe(message.Comments), Type: []string{"object", "null"},
		Properties: map[string]*schema{}, Others: &schema{Not: new(schema)},
	}
	for _, field := range message.Fields {
		property := d.field(field)
		property.Description = describe(field.Comments)
		second := *property
		second.Hidden, second.Description = true, ""
		object.Properties[field.Desc.JSONName()] = &second
		object.Properties[string(field.Desc.Name())] = property
		if rulesOf(field).GetRequired() {
			object.Required = append(object.Required, string(field.Desc.Name()))
		}
	}
	return object
}

func (d definitions) field(field *protogen.Field) *schema {
	switch {
	case field.Desc.IsMap():
		return &schema{Type: []string{"object", "null"}, Others: d.value(field.Message.Fields[1])}
	case field.Desc.IsList():
		return &schema{Type: []string{"array", "null"}, Items: d.value(field)}
	default:
		return d.value(field)
	}
}

func (d definitions) value(field *protogen.Field) *schema {
	switch field.Desc.Kind() {
	case protoreflect.MessageKind:
		return d.message(field.Message)
	case protoreflect.BoolKind:
		return &schema{Type: []string{"boolean"}}
	case protoreflect.StringKind:
		return &schema{Type: []string{"string", "number", "boolean"}, Enum: rulesOf(field).GetString().GetIn(), Examples: suggestions[field.Desc.Name()]}
	default:
		return &schema{Type: []string{"number", "string"}}
	}
}

func (d definitions) message(message *protogen.Message) *schema {
	switch name := string(message.Desc.FullName()); name {
	case "google.protobuf.Struct":
		return &schema{Type: []string{"object", "null"}}
	case "google.protobuf.Value":
		return new(schema)
	case "google.protobuf.Timestamp", "google.protobuf.Duration":
		return &schema{Type: []string{"string"}}
	default:
		if _, defined := d[name]; !defined {
			d[name] = nil // A message may contain itself.
			d[name] = d.object(message)
		}
		// In draft 7, a description beside a reference is ignored.
		return &schema{AllOf: []*schema{{Ref: "#/definitions/" + name}}}
	}
}

func rulesOf(field *protogen.Field) *validate.FieldRules {
	rules, _ := proto.GetExtension(field.Desc.Options(), validate.E_Field).(*validate.FieldRules)
	return rules
}

func describe(comments protogen.CommentSet) string {
	return strings.Join(strings.Fields(string(comments.Leading)), " ")
}
