package analysis

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/source"
)

// maxDescriptorBytes bounds a descriptor set, both before and after decompression.
const maxDescriptorBytes = 256 << 20

// ReadDescriptors returns the methods in a buf image or a descriptor set, which
// is binary or JSON, and may be gzipped. Files that an image only imports are skipped.
func ReadDescriptors(file io.Reader) ([]Method, error) {
	data, err := readDecompressed(file)
	if err != nil {
		return nil, err
	}
	files, err := decodeDescriptors(data)
	if err != nil {
		return nil, fmt.Errorf("this is no buf image or descriptor set, such as `buf build -o image.binpb` writes: %w", err)
	}
	var methods []Method
	for _, file := range files {
		methods = append(methods, methodsIn(file)...)
	}
	if len(methods) == 0 {
		return nil, errors.New("the descriptors hold no service with a method")
	}
	return methods, nil
}

func readDecompressed(file io.Reader) ([]byte, error) {
	data, err := readBounded(file)
	if err != nil || !bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		return data, err
	}
	decompressed, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return readBounded(decompressed)
}

func readBounded(file io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxDescriptorBytes+1))
	if len(data) > maxDescriptorBytes {
		return nil, fmt.Errorf("the descriptors are larger than the limit of %d bytes", maxDescriptorBytes)
	}
	return data, err
}

func decodeDescriptors(data []byte) ([]*descriptorpb.FileDescriptorProto, error) {
	set := new(descriptorpb.FileDescriptorSet)
	// Binary is tried first, because it can start with the same bytes as JSON: a line feed and a brace.
	binaryErr := proto.Unmarshal(data, set)
	if binaryErr == nil && len(set.GetFile()) > 0 {
		return slices.DeleteFunc(set.GetFile(), isImport), nil
	}
	text, err := source.Text(source.File{Data: data})
	if err != nil || !strings.HasPrefix(strings.TrimSpace(text), "{") {
		return nil, binaryErr
	}
	var image struct {
		File []struct {
			BufExtension struct {
				IsImport bool `json:"isImport"`
			} `json:"bufExtension"`
		} `json:"file"`
	}
	if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal([]byte(text), set); err != nil {
		return nil, err
	}
	if err := json.Unmarshal([]byte(text), &image); err != nil {
		return nil, err
	}
	var own []*descriptorpb.FileDescriptorProto
	for i, file := range set.GetFile() {
		if i >= len(image.File) || !image.File[i].BufExtension.IsImport {
			own = append(own, file)
		}
	}
	return own, nil
}

// isImport reads the mark that buf puts on the files of an image's dependencies.
func isImport(file *descriptorpb.FileDescriptorProto) bool {
	const bufExtension, isImportField = 8042, 1
	extension, _ := protowire.ConsumeBytes(rawField(file.ProtoReflect().GetUnknown(), bufExtension))
	mark, _ := protowire.ConsumeVarint(rawField(extension, isImportField))
	return mark != 0
}

// rawField returns an encoded message from just after the tag of a field, or nil.
func rawField(message []byte, wanted protowire.Number) []byte {
	for {
		number, _, length := protowire.ConsumeField(message)
		if length < 0 {
			return nil
		}
		if number == wanted {
			return message[protowire.SizeTag(number):]
		}
		message = message[length:]
	}
}

func methodsIn(file *descriptorpb.FileDescriptorProto) []Method {
	// The numbers of the fields that lead from a file to a method.
	const serviceField, methodField = 6, 2
	lines := map[[2]int]int{}
	for _, location := range file.GetSourceCodeInfo().GetLocation() {
		if path := location.GetPath(); len(path) == 4 && path[0] == serviceField && path[2] == methodField && len(location.GetSpan()) > 0 {
			lines[[2]int{int(path[1]), int(path[3])}] = int(location.GetSpan()[0]) + 1
		}
	}
	var methods []Method
	for i, service := range file.GetService() {
		for j, descriptor := range service.GetMethod() {
			option, _ := proto.GetExtension(descriptor.GetOptions(), guardv1.E_Method).(*guardv1.Method)
			m := newMethod(strings.TrimPrefix(file.GetPackage()+"."+service.GetName(), "."), descriptor.GetName(), option)
			m.Position = source.Position{File: file.GetName(), Line: lines[[2]int{i, j}]}
			methods = append(methods, m)
		}
	}
	return methods
}
