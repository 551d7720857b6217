package casbin

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"sync"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
)

//go:embed model.conf
var modelText string

// enforcers holds idle *enforcer values. They keep no policy, so all policies share them.
var enforcers sync.Pool

// candidateSubject is the subject of every request and rule that an enforcer sees.
// Candidates already belong to the caller, and Casbin's g would cache every pair
// of real names without bound.
const candidateSubject = "caller"

// enforcer is a Casbin enforcer whose rules are replaced for each request.
type enforcer struct {
	casbin *stock.Enforcer
	rules  *model.Assertion
}

// casbinAllows has Casbin decide a request over its candidates, of which either may be nil.
func casbinAllows(request Request, deny, allow *entry) (bool, error) {
	if deny == nil && allow == nil {
		return false, nil // Given no rules, Casbin would run the matcher on a blank one.
	}
	e, reused := enforcers.Get().(*enforcer)
	if !reused {
		var err error
		e, err = newEnforcer()
		if err != nil {
			return false, err
		}
	}
	defer enforcers.Put(e)

	e.rules.Policy = e.rules.Policy[:0]
	e.add(deny, effectDeny)
	e.add(allow, effectAllow)
	return e.casbin.Enforce(candidateSubject, request.ResourceType, request.Action, request.Dimensions)
}

func newEnforcer() (*enforcer, error) {
	definition, err := model.NewModelFromString(modelText)
	if err != nil {
		return nil, fmt.Errorf("read the Casbin model: %w", err)
	}
	casbin, err := stock.NewEnforcer(definition)
	if err != nil {
		return nil, fmt.Errorf("create a Casbin enforcer: %w", err)
	}
	casbin.AddFunction("dimensionMatch", dimensionMatch)
	return &enforcer{casbin: casbin, rules: definition["p"]["p"]}, nil
}

func (e *enforcer) add(rule *entry, effect string) {
	if rule != nil {
		e.rules.Policy = append(e.rules.Policy, []string{candidateSubject, rule.pattern(), rule.Action, cmp.Or(rule.Dimensions, wildcard), effect})
	}
}

// dimensionMatch is the model's function of that name: it reports whether a
// request's dimensions meet all the conditions of a rule.
func dimensionMatch(args ...any) (any, error) {
	if len(args) == 2 {
		dimensions, isMap := args[0].(map[string]string)
		conditions, isText := args[1].(string)
		if isMap && isText {
			return matchDimensions(dimensions, conditions), nil
		}
	}
	return false, errors.New("dimensionMatch takes a request's map of dimensions and a rule's conditions")
}

func matchDimensions(dimensions map[string]string, conditions string) bool {
	return scope(conditions).matchesDimensions(dimensions, covers)
}
