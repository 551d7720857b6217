package analysis

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// Followers is what the followers of a rule set have reported that they guard. The zero value has none.
type Followers struct {
	// methods has one for each procedure and declaration, since two releases of a service may differ.
	methods []Method
	// resolved has the methods that declare nothing, and so need whatever their resolvers say.
	resolved         []Method
	seen             map[methodKey]bool
	hasOtherRequests bool
}

type methodKey struct {
	procedure, declaration string
	hasResolver            bool
}

// Add takes in the report of one follower.
func (f *Followers) Add(follower *posternv1.Follower) {
	report := follower.GetReport()
	// One that has left without reporting a method most likely ended while it was starting.
	if report.GetHasOtherRequests() && (follower.GetConnected() || len(report.GetMethods()) > 0) {
		f.hasOtherRequests = true
	}
	if f.seen == nil {
		f.seen = map[methodKey]bool{}
	}
	for _, reported := range report.GetMethods() {
		declaration, _ := proto.MarshalOptions{Deterministic: true}.Marshal(reported.GetDeclaration()) // It has just been decoded.
		key := methodKey{reported.GetProcedure(), string(declaration), reported.GetHasResolver()}
		if f.seen[key] {
			continue
		}
		f.seen[key] = true
		service, name, _ := strings.Cut(strings.TrimPrefix(key.procedure, "/"), "/")
		if m := newMethod(service, name, reported.GetDeclaration()); key.hasResolver && !m.declared {
			m.declared = true
			f.resolved = append(f.resolved, m)
		} else {
			f.methods = append(f.methods, m)
		}
	}
}

// MethodCount returns how many procedures have been reported.
func (f *Followers) MethodCount() int {
	paths := map[string]bool{}
	for key := range f.seen {
		paths[key.procedure] = true
	}
	return len(paths)
}

// Incomplete says why rules of a mode may be asked about more than the methods declare, or returns "".
func (f *Followers) Incomplete(mode casbin.Mode) string {
	switch {
	case f.hasOtherRequests:
		return "a follower also decides other requests, such as HTTP routes"
	case len(f.resolved) > 0 && mode != casbin.ModePath:
		return "only its resolver knows what " + slices.MinFunc(f.resolved, byPath).Path + " needs"
	default:
		return ""
	}
}

// Methods returns the methods of which it is known what rules of a mode are asked, by path.
func (f *Followers) Methods(mode casbin.Mode) []Method {
	methods := slices.Clone(f.methods)
	if mode == casbin.ModePath {
		methods = append(methods, f.resolved...)
	}
	slices.SortStableFunc(methods, byPath)
	return methods
}

func byPath(a, b Method) int { return cmp.Compare(a.Path, b.Path) }
