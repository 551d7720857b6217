package client_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/postern-authz/postern/client"
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func TestQuestionNamesItsApplication(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{"policy.yaml": guardedPolicy})
	ctx, central := t.Context(), mustNew(t, server.URL, fixedToken(server.Issuer.Token(t, "service", "standard")))
	alice, home := client.User("alice"), client.App{Tenant: "clinic", Name: "home"}
	for application, want := range map[string]string{"site": "true true [home] [view] [user:alice]", "other": "false false [] [] []"} {
		within := client.WithApplication(application)
		byField, fieldErr := central.Check(ctx, alice, "view", client.App{Tenant: "clinic", Application: application, Name: "home"})
		byOption, optionErr := central.Check(ctx, alice, "view", home, within)
		pages, pagesErr := readList(central.ListAppResources(ctx, alice, "view", "clinic", "page", within, client.WithRegisteredOnly()))
		actions, actionsErr := readList(central.ListActions(ctx, alice, home, within))
		subjects, subjectsErr := central.ListSubjects(ctx, "user", "view", home, within)
		if err := errors.Join(fieldErr, optionErr, pagesErr, actionsErr, subjectsErr); err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(byField, byOption, pages, actions, subjects.Names); got != want {
			t.Errorf("in %s: got %s, want %s", application, got, want)
		}
	}
	if _, err := central.Check(ctx, alice, "view", home, client.WithApplication("")); err == nil {
		t.Error("an empty application passed for none")
	}
}

func TestMethodNamesItsApplication(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, guardedPolicy, &guardv1.Method{App: &guardv1.App{Tenant: "clinic", Application: "{namespace}", Name: "{id}"}, Action: "view"})
	_, err := s.call(t, &probev1.Request{Namespace: "site", Id: "home"})
	s.Allowed(t, err)
	_, err = s.call(t, &probev1.Request{Namespace: "other", Id: "home"})
	if record := s.Denied(t, err); record.Application != "other" {
		t.Errorf("the guard recorded %+v", record)
	}
	_, err = s.call(t, &probev1.Request{Id: "home"})
	s.Unresolved(t, err, "the value of namespace")

	s = startGuarded(t, guardedPolicy, &guardv1.Method{App: &guardv1.App{Tenant: "clinic", Application: "{namespace}", Name: "*", Type: "page"}, Action: "view", List: true})
	for application, want := range map[string]string{"site": "[home]", "other": "[]"} {
		ids, err := s.call(t, &probev1.Request{Namespace: application})
		if s.Allowed(t, err); fmt.Sprint(ids) != want {
			t.Errorf("in %s: got %v, want %s", application, ids, want)
		}
	}
}
