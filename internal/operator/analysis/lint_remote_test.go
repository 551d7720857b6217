package analysis_test

import (
	"bytes"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

func TestLintKnowsThatRulesCanOnlyDenyARemoteMethod(t *testing.T) {
	t.Parallel()
	set := descriptorSet(rpc{name: "DeleteShelf"})
	proto.SetExtension(set.GetFile()[0].GetService()[0].GetMethod()[0].GetOptions(), guardv1.E_Method, &guardv1.Method{Object: "shelf:{id}", Action: "admin"})
	data, err := proto.Marshal(set)
	if err != nil {
		t.Fatal(err)
	}
	methods, err := analysis.ReadDescriptors(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	for rule, want := range map[string][]string{
		"p, role:a, shop.v1.Shop, admin, *, deny":   nil,
		"p, role:a, shop.*, delete, *, deny":        nil,
		"p, role:a, shop.v1.Shop, admin, *, allow":  {"1 warning unmatched-rule: which only the server allows"},
		"p, role:a, shop.v1.Shop, admin, k=v, deny": {"1 error unmatched-rule: which have no dimensions"},
	} {
		policy, warnings := compile(t, casbin.ModeResource, "p.csv", rule)
		wantFindings(t, analysis.Lint(policy, warnings, methods), want...)
	}
}
