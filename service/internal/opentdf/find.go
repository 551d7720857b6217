package opentdf

import (
	"errors"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// The functions here look up what a request names by id or, without one, by FQN.
// They require the method's action in its scope, whether or not it exists.

// need requires the method's action in a scope. It fails for a caller that the
// guard is going to refuse, so that no further work is done.
func (t *txn) need(scope admin.Scope) error {
	t.tx.NeedWithin(scope)
	if !t.tx.MayWithin(scope) {
		return connect.NewError(connect.CodePermissionDenied, errors.New("permission denied"))
	}
	return nil
}

// unknownID returns not_found. An unknown id has no scope, so this requires the method's action everywhere.
func (t *txn) unknownID(noun, id string) error {
	t.tx.NeedWithin(nil)
	return notFound(noun+" with the id", id)
}

// parseAndNeed parses an FQN, and requires the method's action in its scope.
func (t *txn) parseAndNeed(text string) (abac.FQN, error) {
	if err := t.need(admin.FQNScope(text)); err != nil {
		return abac.FQN{}, err
	}
	fqn, err := abac.ParseFQN(text)
	if err != nil {
		return fqn, invalidf("%w", err)
	}
	return fqn, nil
}

func (k *kind[M]) needOn(t *txn, stored M) error { return t.need(t.tx.ScopeOf(k.Kind, stored)) }

func (k *kind[M]) find(t *txn, id, fqn string) (none M, err error) {
	if id != "" || fqn == "" {
		if found, ok := k.withID(t.view, id); ok {
			return found, k.needOn(t, found)
		}
		return none, t.unknownID(k.noun, id)
	}
	parsed, err := t.parseAndNeed(fqn)
	if err != nil {
		return none, err
	}
	key := parsed.String()
	if parsed.Section == "" {
		key = parsed.Namespace
	}
	if found, ok := k.get(t.view, key); ok {
		return found, nil
	}
	return none, notFound(k.noun, parsed.String())
}

func (k *kind[M]) findValue(t *txn, id, fqn string) (none value[M], err error) {
	if id != "" || fqn == "" {
		if parent, ok := k.containing(t.view, id); ok {
			if found, ok := k.valueWhere(parent, func(i int, _ string) bool { return hasID(k.valueMetadata(parent, i), id) }); ok {
				return found, k.needOn(t, parent)
			}
		}
		return none, t.unknownID(k.noun+" value", id)
	}
	parsed, err := t.parseAndNeed(fqn)
	if err != nil {
		return none, err
	}
	parentKey, _ := splitValue(parsed.String())
	parent, _ := k.get(t.view, parentKey)
	if found, ok := k.valueWhere(parent, func(_ int, name string) bool { return name == parsed.Value }); ok {
		return found, nil
	}
	return none, notFound(k.noun+" value", parsed.String())
}

// maxFQNs is the schema's limit on the FQNs in one lookup of attributes or obligations.
const maxFQNs = 250

// findEach calls find for each FQN, in its stored form, and gathers the results.
// With omitMisses, one that is not found is left out.
func findEach[T any](fqns []string, omitMisses bool, find func(fqn string) (T, error)) (map[string]T, error) {
	all, tried := map[string]T{}, map[string]bool{}
	for _, fqn := range fqns {
		fqn = abac.Lower(fqn)
		if tried[fqn] {
			continue
		}
		tried[fqn] = true
		if found, err := find(fqn); err == nil {
			all[fqn] = found
		} else if !omitMisses || connect.CodeOf(err) != connect.CodeNotFound {
			return nil, err
		}
	}
	return all, nil
}

// truncateFQNs truncates a list that validation is going to refuse, to bound the work done before that.
func truncateFQNs(fqns []string) []string { return fqns[:min(len(fqns), maxFQNs+1)] }

// namespaced is a request that may name a namespace.
type namespaced interface {
	GetNamespaceId() string
	GetNamespaceFqn() string
}

// findNamespace returns the name of the request's namespace. An object without
// one applies to all namespaces, and so requires the method's action everywhere.
func (t *txn) findNamespace(request namespaced) (string, error) {
	if request.GetNamespaceId() == "" && request.GetNamespaceFqn() == "" {
		return "", t.need(nil)
	}
	found, err := namespaceKind.find(t, request.GetNamespaceId(), request.GetNamespaceFqn())
	return found.GetName(), err
}

// splitValue splits the FQN of a value into its parent's FQN and its name.
func splitValue(fqn string) (parent, name string) {
	const separator = "/value/"
	if at := strings.LastIndex(fqn, separator); at >= 0 {
		return fqn[:at], fqn[at+len(separator):]
	}
	return fqn, ""
}

// namespaceOf returns the namespace in the stored FQN of an attribute value.
func namespaceOf(fqn string) string {
	namespace, _, _ := strings.Cut(strings.TrimPrefix(fqn, abac.NamespaceFQN("")), "/")
	return namespace
}
