package directory_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestCheckPrincipal(t *testing.T) {
	t.Parallel()
	for _, principal := range []string{"user:alice", "user:role:admin", "service_account:CI bot", "user:zoë@example.com"} {
		if err := directory.CheckPrincipal(principal); err != nil {
			t.Error(err)
		}
	}
	for principal, want := range map[string]string{
		"":                    "is missing",
		"alice":               `as in "user:alice"`,
		"client:":             "has no id",
		":alice":              "does not start with a type",
		"alice@example.com:x": "does not start with a type",
		"user: bob":           `write "user:bob"`,
		"User:Bob\u00a0":      `write "user:Bob"`,
		"user:a\nb":           "control character",
	} {
		if err := directory.CheckPrincipal(principal); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v; want %s", principal, err, want)
		}
	}
}

func TestCheck(t *testing.T) {
	t.Parallel()
	entity := &posternv1.Entity{Id: "user:alice", Email: "Alice@Example.com", Roles: []string{"role:admin", "role: ops", "Domain Admins"}}
	result := directory.Kind.Check(entity)
	if result.Key != "user:alice" || len(result.Errors) != 0 || len(result.Provides) != 1 || result.Provides[0].Name != "alice@example.com" {
		t.Errorf("got %+v", result)
	}
	if !slices.Equal(entity.GetRoles(), []string{"admin", "ops", "Domain Admins"}) {
		t.Errorf("the roles are %q", entity.GetRoles())
	}
}

func TestCheckRefuses(t *testing.T) {
	t.Parallel()
	for _, email := range []string{"alice", "Alice <alice@example.com>", "a@example.com, b@example.com", "alice@example.com\u00a0"} {
		result := directory.Kind.Check(&posternv1.Entity{Id: "alice", Email: email, Roles: []string{"", "ok", "role:", "role:role:admin"}})
		fields := make([]string, len(result.Errors))
		for i, diagnostic := range result.Errors {
			fields[i] = diagnostic.Field
		}
		if got := fmt.Sprint(fields); got != "[id email roles[0] roles[2] roles[3]]" {
			t.Errorf("with %q, the errors are at %s", email, got)
		}
	}
}

func TestApply(t *testing.T) {
	t.Parallel()
	alice := &posternv1.Entity{Id: "user:alice", Email: "Kim@example.com"}
	bob, ci := &posternv1.Entity{Id: "user:bob"}, &posternv1.Entity{Id: "client:ci"}
	before := directory.Empty.Apply([]catalog.Change{{After: alice}, {After: bob}, {After: ci}, {After: &posternv1.Namespace{}}})
	newBob := &posternv1.Entity{Id: "user:bob", Email: "kim@example.com"}
	leave, inherit := catalog.Change{Before: alice}, catalog.Change{Before: bob, After: newBob}
	for _, changes := range [][]catalog.Change{{leave, inherit}, {inherit, leave}} {
		after := before.Apply(changes)
		if got, _ := after.ByEmail("KIM@example.com"); got != newBob {
			t.Errorf("the address passed to %v", got)
		}
		for id, want := range map[string]*posternv1.Entity{"user:alice": nil, "user:bob": newBob, "user:Bob": nil, "client:ci": ci} {
			if got, ok := after.ByID(id); got != want || ok != (want != nil) {
				t.Errorf("%s is %v", id, got)
			}
		}
	}
	for address, want := range map[string]*posternv1.Entity{"kim@EXAMPLE.com": alice, "\u212Aim@example.com": nil, "": nil} {
		if got, _ := before.ByEmail(address); got != want {
			t.Errorf("%q belongs to %v", address, got)
		}
	}
}
