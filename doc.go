// Package postern has no code of its own. It says which of the module's packages is for whom.
//
// # To guard a service
//
// Start with the package for your kind of service:
//
//   - [github.com/postern-authz/postern/interceptor] for connect-go v1 and net/http.
//   - [github.com/postern-authz/postern/guard/connectguard] for connect-go v2.
//   - [github.com/postern-authz/postern/guard/grpcguard] for grpc-go.
//
// Behind each is [github.com/postern-authz/postern/guard], which is built from four parts:
//
//   - [github.com/postern-authz/postern/identity] verifies tokens, and names the caller.
//   - [github.com/postern-authz/postern/resolver] says what each request touches.
//   - [github.com/postern-authz/postern/casbin] loads and enforces the rules.
//   - [github.com/postern-authz/postern/audit] writes and reads the records of decisions.
//
// [github.com/postern-authz/postern/decision] is the answer, with its reason.
// [github.com/postern-authz/postern/resolver/resolvertest] tests a guarded service, for grpc-go with
// [github.com/postern-authz/postern/guard/grpcguard/grpcguardtest].
// [github.com/postern-authz/postern/capability] checks an iam account's capabilities.
// The folder examples/notes is a complete guarded service.
//
// # To ask a server for decisions
//
// Use [github.com/postern-authz/postern/client], and in tests
// [github.com/postern-authz/postern/client/clienttest]. For what it lacks,
// there are generated clients below gen. OpenTDF's decision API is
// [github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect]. Queries and
// administration are in [github.com/postern-authz/postern/gen/postern/v1/posternv1connect].
//
// # To run a server
//
// Install [github.com/postern-authz/postern/cmd/postern], which also has the operator's
// commands. To embed the server in a program, use [github.com/postern-authz/postern/service].
// [github.com/postern-authz/postern/schemas] has the JSON Schemas of policy files, for editors, and the OpenAPI document.
//
// # To work on Postern
//
// Everything below internal may change in any release. Read docs/architecture.md first.
package postern
