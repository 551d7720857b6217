package client_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"golang.org/x/oauth2/clientcredentials"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/client/clienttest"
)

// startExample serves testdata/policy. A real program calls client.New instead.
func startExample() (central *client.Client, stop func()) {
	server, err := clienttest.NewServer(os.DirFS("testdata/policy"))
	if err != nil {
		log.Fatal(err)
	}
	return server.Client(), server.Close
}

func Example() {
	central, stop := startExample()
	defer stop()
	ctx, carol := context.Background(), client.User("carol")

	fmt.Println(central.Check(ctx, carol, "reader", client.Object("project:web")))
	if _, err := central.AddTuples(ctx, "project:web#reader@user:carol"); err != nil {
		fmt.Println(err)
	}
	fmt.Println(central.Check(ctx, carol, "reader", client.Object("project:web")))
	// Output:
	// false <nil>
	// true <nil>
}

func ExampleNew() {
	credentials := clientcredentials.Config{
		TokenURL: os.Getenv("TOKEN_URL"), ClientID: "notes", ClientSecret: os.Getenv("CLIENT_SECRET"),
	}
	central, err := client.New("https://postern-1.example.com", credentials.TokenSource(context.Background()),
		client.WithReplicas("https://postern-2.example.com"))
	if err != nil {
		log.Fatal(err)
	}
	defer central.Close()
	// Output:
}

func ExampleClient_Decide() {
	central, stop := startExample()
	defer stop()

	verdict, err := central.Decide(context.Background(), client.User("alice"), "read",
		client.Attributes{"https://example.com/attr/level/value/internal"},
		client.WithObligations("https://example.com/obl/drm/value/watermark"))
	fmt.Println(verdict.Allowed, verdict.Obligations, err)
	// Output: true [https://example.com/obl/drm/value/watermark] <nil>
}

func ExampleClient_DecideAll() {
	central, stop := startExample()
	defer stop()
	alice := client.User("alice")

	verdicts, err := central.DecideAll(context.Background(), []client.Question{
		{Subject: alice, Action: "writer", Resource: client.Object("project:docs")},
		{Subject: alice, Action: "fleet:Drive", Resource: client.FRN("frn:acme:fleet:truck/7")},
		{Subject: alice, Action: "read", Resource: client.Typed{Type: "notes.note", Dimensions: map[string]string{"team": "web"}}},
	})
	if err != nil {
		fmt.Println(err)
	}
	for _, verdict := range verdicts {
		fmt.Println(verdict.Allowed, verdict.Code)
	}
	// Output:
	// false NO_MATCH
	// true RESOURCE_POLICY_ALLOW
	// true ALLOWED
}

func ExampleClient_ListObjects() {
	central, stop := startExample()
	defer stop()

	for project, err := range central.ListObjects(context.Background(), client.User("alice"), "reader", "project") {
		if err != nil {
			fmt.Println("the list is incomplete:", err)
			return
		}
		fmt.Println(project)
	}
	// Output:
	// project:docs
	// project:web
}

func ExampleClient_Filter() {
	central, stop := startExample()
	defer stop()

	filter, err := central.Filter(context.Background(), client.User("alice"), "read", client.Typed{Type: "notes.note"})
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(filter.Allows(map[string]string{"team": "hr", "level": "secret"}))

	// The condition goes after WHERE. A table that lacks a dimension of a deny is refused.
	_, _, err = filter.SQL(casbin.Table{Dialect: casbin.PostgreSQL, Columns: map[string]string{"team": "notes.team"}})
	fmt.Println(err)
	// Output:
	// false
	// a deny names the dimension "level", which Table.Columns lacks; add its column, or casbin.NoColumn if no row has it
}
