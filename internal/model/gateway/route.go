// Package gateway holds routes, which say what the HTTP requests that a proxy asks about need.
// It is no model: a route turns a request into a question for one.
package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Name is the model in the record of a decision that routes made alone.
const Name = "gateway"

// The variables that every route has. A pattern's own cannot hold a dot.
const (
	methodVariable = "request.method"
	hostVariable   = "request.host"
	pathVariable   = "request.path"
)

// The action and the resource type that stand for a request's own method and path.
const (
	MethodAction = "{" + methodVariable + "}"
	PathType     = "{" + pathVariable + "}"
)

const maxNameBytes = 100

// Kind describes routes. Their key is their name.
var Kind = catalog.NewKind("gateway.route", func(bundle *posternv1.Bundle) *[]*posternv1.Gateway_Route {
	if bundle.GetGateway() == nil {
		bundle.Gateway = new(posternv1.Gateway)
	}
	return &bundle.Gateway.Routes
}, func(object *posternv1.Gateway_Route, result *catalog.CheckResult) { compile(object, result) })

// Route is a compiled route. It is immutable.
type Route struct {
	*posternv1.Gateway_Route

	pattern    pattern
	dimensions []dimension
	// remote is set if the resource is of another model than the guard's.
	remote *remote.Template
	// used lists the variables that the resource holds.
	used []string
}

type dimension struct {
	key   string
	value remote.Text
}

// ID names the route's object.
func (r *Route) ID() catalog.ID { return catalog.ID{Kind: Kind.Name, Key: r.GetName()} }

// Unused returns the variables of the pattern on which the decision does not depend.
func (r *Route) Unused() []string {
	if r.GetPublic() || slices.Contains(r.used, pathVariable) {
		return nil
	}
	return slices.DeleteFunc(r.pattern.variables(), func(name string) bool { return slices.Contains(r.used, name) })
}

func compile(object *posternv1.Gateway_Route, result *catalog.CheckResult) *Route {
	route := &Route{Gateway_Route: object}
	result.Key = object.GetName()
	if name := object.GetName(); name == "" || len(name) > maxNameBytes || !isAll(name, isNameChar) {
		result.Failf("name", `%.120q is no route's name; use up to %d letters, digits and "-_."`, name, maxNameBytes)
	}
	var err error
	if route.pattern, err = parsePattern(object.GetMatch()); !result.Passes("match", err) {
		return route
	}
	result.Provide("match", "pattern", route.pattern.shape())
	model.CheckFilled(result, "match", object.GetMatch(), catalog.Known(!object.GetPublic()))

	switch fields := resourceFields(object); {
	case len(fields) != 1:
		result.Failf("", "a route has exactly one of public, resource_type, object, frn, app and attributes, but this has %s",
			cmp.Or(strings.Join(fields, " and "), "none"))
	case fields[0] != "resource_type" && (len(object.GetDimensions()) > 0 || object.GetRuleSet() != ""):
		result.Failf(fields[0], "dimensions and rule_set go with resource_type; remove them")
	case object.GetPublic() && object.GetAction() != "":
		result.Failf("action", "a public route has no action; remove one of the two")
	case object.GetPublic():
	case !result.Passes("action", checkLiteral("action", object.GetAction(), MethodAction)):
	case fields[0] == "resource_type":
		route.compileTyped(result)
	default:
		result.Passes(fields[0], route.compileRemote())
	}
	return route
}

func resourceFields(object *posternv1.Gateway_Route) []string {
	given := map[string]bool{
		"public": object.GetPublic(), "resource_type": object.GetResourceType() != "", "object": object.GetObject() != "",
		"frn": object.GetFrn() != "", "app": object.GetApp() != nil, "attributes": len(object.GetAttributes()) > 0,
	}
	maps.DeleteFunc(given, func(_ string, isGiven bool) bool { return !isGiven })
	return slices.Sorted(maps.Keys(given))
}

// checkLiteral keeps a client from choosing a type or an action, other than by the one variable that is for it.
func checkLiteral(noun, text, variable string) error {
	switch {
	case text == "":
		return fmt.Errorf("the route has no %s", noun)
	case text != variable && !isPlainName(text):
		return fmt.Errorf("%.100q is not one %s; write it without stars, braces and outer spaces, or as %q", text, noun, variable)
	default:
		return nil
	}
}

func isPlainName(text string) bool {
	return text != "" && len(text) <= model.MaxNameBytes && text == strings.TrimSpace(text) && !strings.ContainsAny(text, "*{}") && isAll(text, unicode.IsPrint)
}

func (r *Route) compileTyped(result *catalog.CheckResult) {
	result.Passes("resource_type", checkLiteral("resource type", r.GetResourceType(), PathType))
	if r.GetResourceType() == PathType {
		r.used = append(r.used, pathVariable)
	}
	if r.GetRuleSet() != "" {
		// It is not required: the server may read the set from files, and one that is missing denies.
		result.Passes("rule_set", ruleset.CheckName(r.GetRuleSet()))
	}
	for _, key := range slices.Sorted(maps.Keys(r.GetDimensions())) {
		field, source := "dimensions["+strconv.Quote(key)+"]", r.GetDimensions()[key]
		if !isPlainName(key) || strings.ContainsAny(key, " &=") {
			result.Failf(field, "%.100q is no dimension's name", key)
		}
		value, err := remote.ParseText(source)
		result.Passes(field, cmp.Or(err, r.use(value.Fields())))
		model.CheckFilled(result, field, source, catalog.Known(true))
		r.dimensions = append(r.dimensions, dimension{key, value})
	}
}

func (r *Route) compileRemote() error {
	option := &guardv1.Method{Object: r.GetObject(), Frn: r.GetFrn(), App: r.GetApp(), Attributes: r.GetAttributes()}
	templates, err := remote.Compile(option, r.GetAction())
	if err != nil {
		return err
	}
	r.remote = templates[0]
	if r.remote.List() {
		return errors.New("a route cannot name a list, since a proxy cannot filter its rows; name the resource that holds them")
	}
	return r.use(r.remote.Fields())
}

func (r *Route) use(variables []string) error {
	known := append(r.pattern.variables(), methodVariable, hostVariable, pathVariable)
	for _, name := range variables {
		if !slices.Contains(known, name) {
			return fmt.Errorf("the route has no variable {%.100s}; use one of {%s}", name, strings.Join(known, "}, {"))
		}
	}
	r.used = append(r.used, variables...)
	return nil
}

// Reach returns the types and actions that a route with a typed resource can ask about. Each may end in a star.
func (r *Route) Reach() (resourceType string, actions []string) {
	resourceType, actions = r.GetResourceType(), []string{r.GetAction()}
	if resourceType == PathType {
		resourceType = r.pattern.prefix()
	}
	if r.GetAction() == MethodAction {
		actions[0] = cmp.Or(r.pattern.method, "*")
		if r.pattern.method == http.MethodGet {
			actions = append(actions, http.MethodHead)
		}
	}
	return resourceType, actions
}
