package casbin

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"sync"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	"github.com/casbin/casbin/v2/util"
)

//go:embed model.conf
var modelText string

// enforcers holds idle *enforcer values. They keep no policy, so all policies share them.
var enforcers sync.Pool

// enforcer is a Casbin enforcer whose rules are replaced for each request.
type enforcer struct {
	casbin *stock.Enforcer
	rules  *model.Assertion
	rows   [2][4]string
	// asked points at the names of request, which spares each a trip to the heap.
	request Request
	asked   [3]any
}

// casbinAllows has Casbin decide a request over its candidates, of which either may be nil.
func casbinAllows(request Request, deny, allow *entry) (bool, error) {
	if deny == nil && allow == nil {
		return false, nil // Given no rules, Casbin would run the matcher on a blank one.
	}
	e, reused := enforcers.Get().(*enforcer)
	if !reused {
		var err error
		if e, err = newEnforcer(); err != nil {
			return false, err
		}
	}
	defer e.release()

	e.rules.Policy = e.rules.Policy[:0]
	e.add(deny, effectDeny)
	e.add(allow, effectAllow)
	e.request = request
	e.asked = [...]any{&e.request.ResourceType, &e.request.Action, request.Dimensions}
	return e.casbin.Enforce(e.asked[:]...)
}

func newEnforcer() (*enforcer, error) {
	definition, err := model.NewModelFromString(modelText)
	if err != nil {
		return nil, fmt.Errorf("read the Casbin model: %w", err)
	}
	condense(definition)
	casbin, err := stock.NewEnforcer(definition)
	if err != nil {
		return nil, fmt.Errorf("create a Casbin enforcer: %w", err)
	}
	casbin.AddFunction(shorten("keyMatch"), keyMatch)
	casbin.AddFunction(shorten("dimensionMatch"), dimensionMatch)
	return &enforcer{casbin: casbin, rules: definition["p"]["p"]}, nil
}

// shorten drops spaces, and gives the names of the condensed model. Casbin knows a
// field's side by its first letter, and reads rules only if the matcher has a "p_".
var shorten = strings.NewReplacer(
	" ", "", "keyMatch", "k", "dimensionMatch", "d",
	"r_resource_type", "r", "r_action", "ra", "r_dimensions", "rd",
	"p_resource_type", "p", "p_action", "pa", "p_dimensions", "p_",
).Replace

// condense shortens the model without changing what it says of candidates. On every
// call Casbin builds a new g, indexes the fields, and runs a regular expression over
// the matcher's text, and those take several times as long as the matching.
func condense(definition model.Model) {
	// Roles are settled by now, so the subjects and their g have nothing left to say.
	delete(definition, "g")
	matcher := definition["m"]["m"]
	matcher.Value = shorten(strings.TrimPrefix(matcher.Value, "g(r_sub, p_sub) && "))
	for _, side := range []*model.Assertion{definition["r"]["r"], definition["p"]["p"]} {
		side.Tokens = side.Tokens[1:]
		for i, field := range side.Tokens {
			side.Tokens[i] = shorten(field)
		}
	}
}

func (e *enforcer) release() {
	e.request, e.asked = Request{}, [3]any{}
	enforcers.Put(e)
}

func (e *enforcer) add(rule *entry, effect string) {
	if rule == nil {
		return
	}
	row := &e.rows[len(e.rules.Policy)]
	*row = [...]string{rule.pattern(), rule.Action, cmp.Or(rule.Dimensions, wildcard), effect}
	e.rules.Policy = append(e.rules.Policy, row[:])
}

// keyMatch is Casbin's function of that name, for a name that is passed by pointer.
func keyMatch(args ...any) (any, error) {
	if len(args) == 2 {
		name, isName := args[0].(*string)
		pattern, isText := args[1].(string)
		if isName && isText {
			return util.KeyMatch(*name, pattern), nil
		}
	}
	return false, errors.New("keyMatch takes a request's name and a rule's pattern")
}

// dimensionMatch is the model's function of that name: it reports whether a
// request's dimensions meet all the conditions of a rule.
func dimensionMatch(args ...any) (any, error) {
	if len(args) == 2 {
		dimensions, isMap := args[0].(map[string]string)
		conditions, isText := args[1].(string)
		if isMap && isText {
			return scope(conditions).fits(dimensions, covers), nil
		}
	}
	return false, errors.New("dimensionMatch takes a request's map of dimensions and a rule's conditions")
}
