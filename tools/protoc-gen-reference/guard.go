package main

import (
	"encoding/json"
	"fmt"
	"strings"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

// guard is a method's option postern.guard.v1.method.
type guard struct {
	ResourceType string `json:"resourceType"`
	Action       string `json:"action"`
	Dimensions   []struct {
		Name string `json:"name"`
	} `json:"dimensions"`
	List   bool `json:"list"`
	Public bool `json:"public"`
}

// cells returns the columns for resource type, action and dimensions.
func (g guard) cells() string {
	if g.Public {
		return "none: public | |"
	}
	action := code(g.Action)
	if g.List {
		action += ", *list*"
	}
	var dimensions []string
	for _, dimension := range g.Dimensions {
		dimensions = append(dimensions, code(dimension.Name))
	}
	return code(g.ResourceType) + " | " + action + " | " + strings.Join(dimensions, ", ")
}

// guardReader takes the option's type from the request, so that building the plugin needs no generated code.
type guardReader struct {
	types *dynamicpb.Types
}

func newGuardReader(plugin *protogen.Plugin) (guardReader, error) {
	files, err := protodesc.NewFiles(&descriptorpb.FileDescriptorSet{File: plugin.Request.GetProtoFile()})
	return guardReader{dynamicpb.NewTypes(files)}, err
}

func (r guardReader) read(method *protogen.Method) (guard, error) {
	wire, err := proto.Marshal(method.Desc.Options())
	if err != nil {
		return guard{}, err
	}
	options := new(descriptorpb.MethodOptions)
	if err := (proto.UnmarshalOptions{Resolver: r.types}).Unmarshal(wire, options); err != nil {
		return guard{}, err
	}
	text, err := protojson.Marshal(options)
	if err != nil {
		return guard{}, err
	}
	var declared struct {
		Guard guard `json:"[postern.guard.v1.method]"`
	}
	if err := json.Unmarshal(text, &declared); err != nil {
		return guard{}, err
	}
	if found := declared.Guard; !found.Public && (found.ResourceType == "" || found.Action == "") {
		return guard{}, fmt.Errorf("%s needs the option (postern.guard.v1.method), with a resource_type and an action", method.Desc.FullName())
	}
	return declared.Guard, nil
}
