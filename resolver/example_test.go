package resolver_test

import (
	"context"
	"fmt"

	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/resolver"
)

// CreateNote's option takes the namespace from a field, so it needs no code.
func Example() {
	registry := resolver.NewRegistry(notesv1connect.NoteServiceName)

	// The guard does this for each call.
	method, _ := registry.Get(notesv1connect.NoteServiceCreateNoteProcedure)
	for _, namespace := range []string{"hr", ""} {
		authz, err := method.Resolve(context.Background(), &notesv1.CreateNoteRequest{Namespace: namespace})
		if err != nil {
			panic(err)
		}
		fmt.Println(authz.All())
	}
	// Output:
	// [{notes.note write map[namespace:hr]}]
	// [{notes.note write map[namespace:*]}]
}

// A move touches two namespaces, and the request names only one of them.
func ExampleFunc() {
	namespaceOf := map[int64]string{7: "hr"}

	registry := resolver.NewRegistry()
	scope := registry.ServiceNamed(notesv1connect.NoteServiceName)
	err := resolver.Func(scope, "MoveNote", func(_ context.Context, request *notesv1.MoveNoteRequest, authz *resolver.AuthzContext) error {
		source, ok := namespaceOf[request.GetId()]
		if !ok {
			return fmt.Errorf("there is no note %d", request.GetId())
		}
		authz.SetDimension("namespace", source)
		authz.Resources = []resolver.Resource{{Action: "write", Dimensions: map[string]string{"namespace": request.GetDestination()}}}
		return nil
	})
	if err != nil {
		panic(err)
	}

	method, _ := registry.Get(notesv1connect.NoteServiceMoveNoteProcedure)
	authz, err := method.Resolve(context.Background(), &notesv1.MoveNoteRequest{Id: 7, Destination: "finance"})
	if err != nil {
		panic(err)
	}
	for _, resource := range authz.All() {
		fmt.Println(resource.Action, resource.ResourceType, resource.Dimensions)
	}
	// Output:
	// delete notes.note map[namespace:hr]
	// write notes.note map[namespace:finance]
}

// A guard runs this check as it starts.
func ExampleRegistry_Check() {
	registry := resolver.NewRegistry()
	scope := registry.ServiceNamed(notesv1connect.NoteServiceName)
	resolve := func(context.Context, *notesv1.GetNoteRequest, *resolver.AuthzContext) error { return nil }
	_ = resolver.Func(scope, "GetNotes", resolve)
	_ = resolver.Func(scope, "GetNote", resolve)
	_ = resolver.Func(scope, "MoveNote", resolve)

	fmt.Println(registry.Check())
	// Output:
	// notes.v1.NoteService has no method "GetNotes"
	// /notes.v1.NoteService/MoveNote: the resolver takes notes.v1.GetNoteRequest, but the request is notes.v1.MoveNoteRequest
	// /notes.v1.NoteService/UpdateNote: the dimension "namespace" is declared to come from a resolver, but none is registered
}

func ExampleCache() {
	ctx := context.Background()
	database := map[int64]string{7: "hr"}
	namespaces := resolver.NewCache(func(_ context.Context, id int64) (string, error) {
		fmt.Println("looking up note", id)
		return database[id], nil
	})

	fmt.Println(namespaces.Get(ctx, 7))
	fmt.Println(namespaces.Get(ctx, 7))

	database[7] = "finance"
	namespaces.Invalidate(7)
	fmt.Println(namespaces.Get(ctx, 7))
	// Output:
	// looking up note 7
	// hr <nil>
	// hr <nil>
	// looking up note 7
	// finance <nil>
}
