package iam_test

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// FuzzFRNsAreSets checks that Covers and Overlaps obey the laws of inclusion and intersection.
func FuzzFRNsAreSets(f *testing.F) {
	f.Add("*:s:**", "1:s:a/**", "1:s:a/*/c")
	f.Add("1:*:*/**", "1:s:*", "1:s:a")
	f.Add("1:s:a/*/**", "*:s:*/b", "1:s:a/b*")
	f.Fuzz(func(t *testing.T, first, second, third string) {
		a, errA := iam.ParseFRN("frn:" + first)
		b, errB := iam.ParseFRN("frn:" + second)
		c, errC := iam.ParseFRN("frn:" + third)
		switch {
		case errA != nil || errB != nil || errC != nil:
		case a.Overlaps(b) != b.Overlaps(a):
			t.Error("the first two overlap one way only")
		case a.Covers(b) && !a.Overlaps(b):
			t.Error("the first covers the second, but does not overlap it")
		case a.Covers(b) && b.Covers(c) && !a.Covers(c):
			t.Error("the first covers the second, but not all that the second covers")
		case a.Covers(b) && b.Overlaps(c) && !a.Overlaps(c):
			t.Error("the first covers the second, but misses what the second overlaps")
		}
	})
}

// FuzzPastedDocument checks that pasted JSON gets the same diagnostics as the equivalent mapping.
func FuzzPastedDocument(f *testing.F) {
	f.Add(`{"Version": "1", "Statement": [{"Sid": "A", "Effect": "Allow", "Principal": ["*", "account:1"], "Action": "s:*"}]}`)
	f.Add(`{"Statement": {"Effect": "Deny", "Principal": "user:a", "Action": "*", "Resource": "frn:1:s:b*", "Condition": {"StringLike": {"k": [1.0, "a*"]}, "X": {}}}}`)
	f.Add(`{"Statement": [{"Effect": "allow", "NotAction": []}, 1]}`)
	f.Fuzz(func(t *testing.T, text string) {
		trees, _, _ := yamlproto.Decode(source.File{Name: "f.json", Data: []byte(text)}, func() *structpb.Struct { return new(structpb.Struct) })
		pasted := &posternv1.Iam_ResourcePolicy{Resource: "frn:1:s:a", Document: structpb.NewStringValue(text)}
		got := iam.ResourcePolicyKind.Check(pasted)
		for _, diagnostic := range got.Errors {
			if diagnostic.Field != "document" {
				t.Errorf("the error has no place: %+v", diagnostic)
			}
		}
		if len(trees) == 0 {
			if len(got.Errors) == 0 {
				t.Fatal("what is no JSON object is accepted")
			}
			return
		}
		spelled := &posternv1.Iam_ResourcePolicy{Resource: "frn:1:s:a", Document: structpb.NewStructValue(trees[0])}
		want := iam.ResourcePolicyKind.Check(spelled)
		if len(got.Errors) != len(want.Errors) || len(got.Warnings) != len(want.Warnings) || len(got.Errors) == 0 && !proto.Equal(pasted, spelled) {
			t.Fatalf("got %v with %+v, want %v with %+v", pasted, got, spelled, want)
		}
	})
}
