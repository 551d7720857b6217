package interceptor_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1"
	"github.com/postern-authz/postern/examples/notes/gen/notesv1/notesv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/resolver"
)

// The methods of NoteService declare their resources in the proto file.
func Example() {
	login := newExampleLogin()
	defer login.close()
	policy := examplePolicy("p, role:hr, notes.note, *, namespace=hr, allow")

	guard, err := interceptor.New(login.verifier, policy, nil, interceptor.WithAudit(printDecisions))
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle(notesv1connect.NewNoteServiceHandler(exampleNotes{}, guard.HandlerOption()))

	login.send(mux, http.MethodPost, "/notes.v1.NoteService/CreateNote", `{"namespace": "hr"}`)
	login.send(mux, http.MethodPost, "/notes.v1.NoteService/CreateNote", `{"namespace": "finance"}`)
	// Output:
	// allow user:alice write notes.note map[namespace:hr]
	// 200 OK
	// deny user:alice write notes.note map[namespace:finance]
	// 403 Forbidden
}

func ExampleFilter() {
	login := newExampleLogin()
	defer login.close()
	policy := examplePolicy(`
p, role:hr, notes.note, read, *, allow
p, role:hr, notes.note, read, namespace=legal, deny`)
	guard, err := interceptor.New(login.verifier, policy, nil, interceptor.WithAudit(printDecisions))
	if err != nil {
		panic(err)
	}

	asList := func(_ *http.Request, authz *resolver.AuthzContext) error {
		authz.ResourceType, authz.List = "notes.note", true
		authz.SetDimension("namespace", resolver.Any)
		return nil
	}
	list := http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		filter := interceptor.Filter(request.Context())
		for _, namespace := range []string{"finance", "hr", "legal"} {
			fmt.Println(namespace, filter.Allows(map[string]string{"namespace": namespace}))
		}
	})

	login.send(guard.Route(asList, list), http.MethodGet, "/notes", "")
	// Output:
	// allow user:alice read notes.note map[namespace:*]
	// finance true
	// hr true
	// legal false
	// 200 OK
}

func ExampleGuard_Route() {
	login := newExampleLogin()
	defer login.close()
	policy := examplePolicy("p, role:hr, notes.export, read, namespace=hr, allow")
	guard, err := interceptor.New(login.verifier, policy, nil, interceptor.WithAudit(printDecisions))
	if err != nil {
		panic(err)
	}

	resolve := func(request *http.Request, authz *resolver.AuthzContext) error {
		authz.ResourceType = "notes.export"
		authz.SetDimension("namespace", request.PathValue("namespace"))
		return nil
	}
	export := http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		caller, _ := identity.FromContext(request.Context())
		fmt.Println("exporting for", caller.ID)
	})
	mux := http.NewServeMux()
	mux.Handle("GET /exports/{namespace}", guard.Route(resolve, export))

	login.send(mux, http.MethodGet, "/exports/hr", "")
	login.send(mux, http.MethodGet, "/exports/finance", "")
	// Output:
	// allow user:alice read notes.export map[namespace:hr]
	// exporting for alice
	// 200 OK
	// deny user:alice read notes.export map[namespace:finance]
	// 403 Forbidden
}

func ExampleNewWithAuthorizer() {
	login := newExampleLogin()
	defer login.close()

	ownNamespace := interceptor.AuthorizerFunc(func(_ context.Context, request interceptor.Request) (decision.Decision, error) {
		return decision.Decision{Allowed: request.Dimensions["namespace"] == "home-"+request.Caller.ID}, nil
	})
	guard, err := interceptor.NewWithAuthorizer(login.verifier, ownNamespace, nil, interceptor.WithAudit(printDecisions))
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle(notesv1connect.NewNoteServiceHandler(exampleNotes{}, guard.HandlerOption()))

	login.send(mux, http.MethodPost, "/notes.v1.NoteService/CreateNote", `{"namespace": "home-alice"}`)
	login.send(mux, http.MethodPost, "/notes.v1.NoteService/CreateNote", `{"namespace": "home-bob"}`)
	// Output:
	// allow user:alice write notes.note map[namespace:home-alice]
	// 200 OK
	// deny user:alice write notes.note map[namespace:home-bob]
	// 403 Forbidden
}

var printDecisions = audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
	for _, record := range records {
		fmt.Println(record.Decision.Effect(), record.Subject.Principal, record.Action, record.ResourceType, record.Dimensions) //nolint:forbidigo // the examples' output
	}
	return nil
})

type exampleNotes struct {
	notesv1connect.UnimplementedNoteServiceHandler
}

func (exampleNotes) CreateNote(context.Context, *notesv1.CreateNoteRequest) (*notesv1.CreateNoteResponse, error) {
	return &notesv1.CreateNoteResponse{}, nil
}

func examplePolicy(csv string) *casbin.Policy {
	policy, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(csv)}})
	if err != nil {
		panic(err)
	}
	return policy
}

// exampleLogin stands in for an identity provider, at which alice has the role hr.
type exampleLogin struct {
	server   *httptest.Server
	verifier *identity.Verifier
	token    string
}

func newExampleLogin() *exampleLogin {
	login := &exampleLogin{server: httptest.NewUnstartedServer(nil)}
	issuer, err := devissuer.New("http://" + login.server.Listener.Addr().String())
	if err != nil {
		panic(err)
	}
	login.server.Config.Handler = issuer
	login.server.Start()
	login.token, err = issuer.Mint(devissuer.Token{Subject: "alice", Roles: []string{"hr"}})
	if err != nil {
		panic(err)
	}
	login.verifier, err = identity.NewVerifier(identity.Issuer{URL: issuer.URL(), Audience: devissuer.Audience})
	if err != nil {
		panic(err)
	}
	return login
}

// send makes a request as alice, and prints its status.
func (l *exampleLogin) send(handler http.Handler, method, path, body string) {
	request := httptest.NewRequestWithContext(context.Background(), method, path, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+l.token)
	request.Header.Set("Content-Type", "application/json")
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	fmt.Println(response.Code, http.StatusText(response.Code)) //nolint:forbidigo // the examples' output
}

func (l *exampleLogin) close() {
	l.verifier.Close()
	l.server.Close()
}
