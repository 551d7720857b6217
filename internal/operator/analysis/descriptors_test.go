package analysis_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

func TestReadDescriptors(t *testing.T) {
	t.Parallel()
	encode := func(data []byte, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	zip := func(text string) string {
		var zipped bytes.Buffer
		writer := gzip.NewWriter(&zipped)
		_, err := writer.Write([]byte(text))
		err = errors.Join(err, writer.Close())
		return encode(zipped.Bytes(), err)
	}
	set := descriptorSet(rpc{"GetCart", "shop.cart", "read", nil}, rpc{name: "GetOld"})
	set.File[0].SourceCodeInfo = &descriptorpb.SourceCodeInfo{Location: []*descriptorpb.SourceCodeInfo_Location{{Path: []int32{6, 0, 2, 1}, Span: []int32{11, 2, 40}}}}
	binary, text := encode(proto.Marshal(set)), encode(protojson.Marshal(set))
	imported := descriptorSet(rpc{name: "GetImported"})
	imported.GetFile()[0].ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 8042, protowire.BytesType), []byte{8, 1}))
	const importedText = `{"name": "i.proto", "service": [{"name": "I", "method": [{"name": "Get"}]}], "bufExtension": {"isImport": true}},`

	snapshot, _ := compile(t, "", "p.csv", "p, role:a, shop.cart, read, *, allow")
	for name, data := range map[string]string{
		"binary": binary, "gzipped": zip(binary), "JSON": text, "gzipped JSON": zip(text), "JSON with a byte order mark": "\ufeff\n" + text,
		"an image": encode(proto.Marshal(imported)) + binary, "an image in JSON": strings.Replace(text, "[", "["+importedText, 1),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			methods, err := analysis.ReadDescriptors(strings.NewReader(data))
			if err != nil {
				t.Fatal(err)
			}
			wantFindings(t, analysis.Lint(snapshot, nil, methods), "12 warning undeclared-method: /shop.v1.Shop/GetOld")
		})
	}
	for data, want := range map[string]string{
		"": "no service", "{}": "no service", `syntax = "proto3";`: "no buf image", `{"file": 1}`: "no buf image",
		binary[:20]: "no buf image", zip(binary)[:30]: "unexpected EOF",
	} {
		if _, err := analysis.ReadDescriptors(strings.NewReader(data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", data, err, want)
		}
	}
}
