// Package guardoption reads the option postern.guard.v1.method, for protoc plugins.
package guardoption

import (
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

// Guard is a method's option postern.guard.v1.method.
type Guard struct {
	ResourceType string `json:"resourceType"`
	Action       string `json:"action"`
	Dimensions   []struct {
		Name string `json:"name"`
	} `json:"dimensions"`
	List   bool `json:"list"`
	Public bool `json:"public"`
}

// Reader takes the option's type from the request, so that building the plugin needs no generated code.
type Reader struct {
	types *dynamicpb.Types
}

// NewReader returns the reader for a plugin's request.
func NewReader(plugin *protogen.Plugin) (Reader, error) {
	files, err := protodesc.NewFiles(&descriptorpb.FileDescriptorSet{File: plugin.Request.GetProtoFile()})
	return Reader{dynamicpb.NewTypes(files)}, err
}

// Read fails if the method declares too little to be guarded.
func (r Reader) Read(method *protogen.Method) (Guard, error) {
	wire, err := proto.Marshal(method.Desc.Options())
	if err != nil {
		return Guard{}, err
	}
	options := new(descriptorpb.MethodOptions)
	if err := (proto.UnmarshalOptions{Resolver: r.types}).Unmarshal(wire, options); err != nil {
		return Guard{}, err
	}
	text, err := protojson.Marshal(options)
	if err != nil {
		return Guard{}, err
	}
	var declared struct {
		Guard Guard `json:"[postern.guard.v1.method]"`
	}
	if err := json.Unmarshal(text, &declared); err != nil {
		return Guard{}, err
	}
	if found := declared.Guard; !found.Public && (found.ResourceType == "" || found.Action == "") {
		return Guard{}, fmt.Errorf("%s needs the option (postern.guard.v1.method), with a resource_type and an action", method.Desc.FullName())
	}
	return declared.Guard, nil
}
