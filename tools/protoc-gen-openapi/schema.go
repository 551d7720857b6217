package main

import (
	"strings"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

// schema describes protobuf JSON as it is written. The reader takes more, such as a field's snake_case name.
type schema struct {
	Ref         string             `json:"$ref,omitempty"`
	Description string             `json:"description,omitempty"`
	Deprecated  bool               `json:"deprecated,omitempty"`
	Type        string             `json:"type,omitempty"`
	Format      string             `json:"format,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Others      any                `json:"additionalProperties,omitempty"` // a *schema, or true
	AllOf       []*schema          `json:"allOf,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Not         *schema            `json:"not,omitempty"`
}

// wellKnown has the messages whose JSON is not an object of their fields, apart from the wrappers.
var wellKnown = map[protoreflect.FullName]schema{
	"google.protobuf.Value":     {},
	"google.protobuf.Struct":    {Type: "object", Others: true},
	"google.protobuf.ListValue": {Type: "array", Items: new(schema)},
	"google.protobuf.Timestamp": {Type: "string", Format: "date-time"},
	"google.protobuf.Duration":  {Type: "string", Pattern: `^-?[0-9]+(\.[0-9]{1,9})?s$`},
	"google.protobuf.FieldMask": {Type: "string"},
}

// definitions collects the schemas of the messages and enums that are referred to.
type definitions struct {
	schemas map[protoreflect.FullName]*schema
	// requestsOnly is set once all replies are defined. Only requests are validated, so only they have required fields.
	requestsOnly bool
}

func reference(name protoreflect.FullName) *schema {
	return &schema{Ref: "#/components/schemas/" + string(name)}
}

func (d *definitions) message(message *protogen.Message) *schema {
	name := message.Desc.FullName()
	if special, ok := wellKnown[name]; ok {
		return &special
	}
	if message.Desc.ParentFile().Path() == "google/protobuf/wrappers.proto" {
		return d.value(message.Fields[0])
	}
	if _, defined := d.schemas[name]; !defined {
		d.schemas[name] = nil // A message may contain itself.
		d.schemas[name] = d.object(message)
	}
	return reference(name)
}

func (d *definitions) object(message *protogen.Message) *schema {
	if message.Desc.FullName() == "google.protobuf.Any" {
		return &schema{
			Description: "A message, with its type's URL in `@type`. A google.protobuf.Struct goes in `value`.",
			Type:        "object", Properties: map[string]*schema{"@type": {Type: "string"}}, Others: true,
		}
	}
	object := &schema{Description: describe(message.Comments), Type: "object", Properties: map[string]*schema{}}
	for _, field := range message.Fields {
		object.Properties[field.Desc.JSONName()] = d.property(field)
		if d.requestsOnly && isRequired(field) {
			object.Required = append(object.Required, field.Desc.JSONName())
		}
	}
	for _, oneof := range message.Oneofs {
		var names []string
		for _, field := range oneof.Fields {
			names = append(names, field.Desc.JSONName())
		}
		rules, _ := proto.GetExtension(oneof.Desc.Options(), validate.E_Oneof).(*validate.OneofRules)
		object.addOneof(names, d.requestsOnly && rules.GetRequired())
	}
	return object
}

// addOneof says which sets of fields an object must not have. With `oneOf`, client generators
// would make a union of empty types; they pass over `not`, which validators still enforce.
func (s *schema) addOneof(names []string, required bool) {
	var each, refused []*schema
	for i, name := range names {
		each = append(each, &schema{Required: []string{name}})
		for _, other := range names[:i] {
			refused = append(refused, &schema{Required: []string{other, name}})
		}
	}
	count := "at most"
	if required {
		count, refused = "exactly", append(refused, &schema{Not: &schema{AnyOf: each}})
	}
	if len(refused) == 0 {
		return
	}
	if s.Not == nil {
		s.Not = new(schema)
	}
	s.Not.AnyOf = append(s.Not.AnyOf, refused...)
	s.Description = strings.TrimSpace(s.Description + " It has " + count + " one of `" + strings.Join(names, "`, `") + "`.")
}

func isRequired(field *protogen.Field) bool {
	rules, _ := proto.GetExtension(field.Desc.Options(), validate.E_Field).(*validate.FieldRules)
	return rules.GetIgnore() == validate.Ignore_IGNORE_UNSPECIFIED && (rules.GetRequired() || rules.GetRepeated().GetMinItems() > 0)
}

func (d *definitions) property(field *protogen.Field) *schema {
	var property *schema
	switch {
	case field.Desc.IsMap():
		property = &schema{Type: "object", Others: d.value(field.Message.Fields[1])}
	case field.Desc.IsList():
		property = &schema{Type: "array", Items: d.value(field)}
	default:
		property = d.value(field)
	}
	options, _ := field.Desc.Options().(*descriptorpb.FieldOptions)
	description := describe(field.Comments)
	if property.Ref != "" && (description != "" || options.GetDeprecated()) {
		property = &schema{AllOf: []*schema{property}} // What stands beside a reference is ignored.
	}
	property.Description, property.Deprecated = description, options.GetDeprecated()
	return property
}

func (d *definitions) value(field *protogen.Field) *schema {
	switch field.Desc.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return d.message(field.Message)
	case protoreflect.EnumKind:
		return d.enum(field.Enum)
	case protoreflect.BoolKind:
		return &schema{Type: "boolean"}
	case protoreflect.StringKind:
		return &schema{Type: "string"}
	case protoreflect.BytesKind:
		return &schema{Type: "string", Format: "byte"}
	case protoreflect.Int32Kind, protoreflect.Sint32Kind, protoreflect.Sfixed32Kind:
		return &schema{Type: "integer", Format: "int32"}
	case protoreflect.Uint32Kind, protoreflect.Fixed32Kind:
		return &schema{Type: "integer", Format: "int64"}
	// These have no format, since for some generators `int64` makes a number of a string.
	case protoreflect.Int64Kind, protoreflect.Sint64Kind, protoreflect.Sfixed64Kind:
		return &schema{Type: "string", Pattern: "^-?[0-9]+$"}
	case protoreflect.Uint64Kind, protoreflect.Fixed64Kind:
		return &schema{Type: "string", Pattern: "^[0-9]+$"}
	default:
		return &schema{AnyOf: []*schema{{Type: "number"}, {Type: "string", Enum: []string{"NaN", "Infinity", "-Infinity"}}}}
	}
}

func (d *definitions) enum(enum *protogen.Enum) *schema {
	defined := &schema{Description: describe(enum.Comments), Type: "string"}
	for _, value := range enum.Values {
		defined.Enum = append(defined.Enum, string(value.Desc.Name()))
		if description := describe(value.Comments); description != "" {
			defined.Description = strings.TrimSpace(defined.Description + "\n\n`" + string(value.Desc.Name()) + "`: " + description)
		}
	}
	d.schemas[enum.Desc.FullName()] = defined
	return reference(enum.Desc.FullName())
}
