package main

import (
	"strings"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/tools/internal/guardoption"
)

// page is the reference of one package.
type page struct {
	*protogen.GeneratedFile

	name       protoreflect.FullName
	documented packages
	guards     guardoption.Reader
}

func (p page) write() error {
	p.P(notice, "# ", p.name, "\n\nA package of the [API](README.md). Its sources, which also have the validation rules:\n")
	files := p.documented[p.name]
	for _, file := range files {
		p.P("- [", file.Desc.Path(), "](../../../proto/", file.Desc.Path(), ")")
	}
	for _, file := range files {
		for _, service := range file.Services {
			if err := p.service(service); err != nil {
				return err
			}
		}
	}
	p.P("\n## Types")
	for _, file := range files {
		p.types(file.Messages, file.Enums)
	}
	return nil
}

func (p page) service(service *protogen.Service) error {
	p.heading("##", service.Desc, service.Comments)
	p.P("\n| Method | Messages | Resource type | Action | Dimensions | Description |\n| --- | --- | --- | --- | --- | --- |")
	for _, method := range service.Methods {
		guard, err := p.guards.Read(method)
		if err != nil {
			return err
		}
		p.P("| ", code(string(method.Desc.Name())),
			" | ", when(method.Desc.IsStreamingClient(), "stream of "), p.link(method.Input.Desc, "request"),
			", ", when(method.Desc.IsStreamingServer(), "stream of "), p.link(method.Output.Desc, "response"),
			" | ", guardCells(guard), " | ", prose(method.Comments), " |")
	}
	return nil
}

func (p page) types(messages []*protogen.Message, enums []*protogen.Enum) {
	for _, message := range messages {
		if !message.Desc.IsMapEntry() {
			p.message(message)
			p.types(message.Messages, message.Enums)
		}
	}
	for _, enum := range enums {
		p.heading("###", enum.Desc, enum.Comments)
		p.P("\n| Value | Number | Description |\n| --- | --- | --- |")
		for _, value := range enum.Values {
			p.P("| ", code(string(value.Desc.Name())), " | ", value.Desc.Number(), " | ", prose(value.Comments), " |")
		}
	}
}

func (p page) message(message *protogen.Message) {
	p.heading("###", message.Desc, message.Comments)
	if len(message.Fields) == 0 {
		p.P("\nNo fields.")
		return
	}
	p.P("\n| Field | Number | Type | Description |\n| --- | --- | --- | --- |")
	for _, field := range message.Fields {
		rules, _ := proto.GetExtension(field.Desc.Options(), validate.E_Field).(*validate.FieldRules)
		description := when(rules.GetRequired(), "Required. ")
		if oneof := field.Oneof; oneof != nil && !oneof.Desc.IsSynthetic() {
			description += "One of " + code(string(oneof.Desc.Name())) + ". " + when(field == oneof.Fields[0], prose(oneof.Comments)+" ")
		}
		description = strings.Join(strings.Fields(description+prose(field.Comments)), " ")
		p.P("| ", code(string(field.Desc.Name())), " | ", field.Desc.Number(), " | ", p.fieldType(field.Desc), " | ", description, " |")
	}
}

func (p page) fieldType(field protoreflect.FieldDescriptor) string {
	label := when(field.IsList(), "repeated ") + when(field.HasOptionalKeyword(), "optional ")
	switch {
	case field.IsMap():
		return "map of " + p.fieldType(field.MapKey()) + " to " + p.fieldType(field.MapValue())
	case field.Message() != nil:
		return label + p.link(field.Message(), p.shortName(field.Message()))
	case field.Enum() != nil:
		return label + p.link(field.Enum(), p.shortName(field.Enum()))
	default:
		return label + field.Kind().String()
	}
}

func (p page) heading(level string, of protoreflect.Descriptor, comments protogen.CommentSet) {
	p.P("\n", level, " ", localName(of))
	if text := prose(comments); text != "" {
		p.P("\n", text)
	}
}

// link leads to the heading of a service or type, if it has one.
func (p page) link(to protoreflect.Descriptor, text string) string {
	home := to.ParentFile().Package()
	if p.documented[home] == nil {
		return text
	}
	anchor := strings.ToLower(strings.ReplaceAll(localName(to), ".", ""))
	return "[" + text + "](" + when(home != p.name, string(home)+".md") + "#" + anchor + ")"
}

func (p page) shortName(of protoreflect.Descriptor) string {
	if of.ParentFile().Package() == p.name {
		return localName(of)
	}
	return string(of.FullName())
}

func localName(of protoreflect.Descriptor) string {
	return strings.TrimPrefix(string(of.FullName()), string(of.ParentFile().Package())+".")
}

// prose puts comments on one line that is safe in a table. They are Markdown only in their code spans.
func prose(comments protogen.CommentSet) string {
	spans := strings.Split(strings.Join(strings.Fields(string(comments.Leading+" "+comments.Trailing)), " "), "`")
	for i := 0; i < len(spans); i += 2 {
		spans[i] = strings.NewReplacer("<", "&lt;", "*", `\*`).Replace(spans[i])
	}
	return strings.ReplaceAll(strings.Join(spans, "`"), "|", `\|`)
}

func code(text string) string { return "`" + text + "`" }

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}
