package custom

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/casbin/casbin/v2/util"
	"github.com/casbin/govaluate"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// The functions of a translated expression. None has the name of one of Casbin's, which cannot be replaced.
const (
	callerIDFunction     = "callerID"
	isCallerFunction     = "isCaller"
	callerRoleFunction   = "callerHasRole"
	callerMatchFunction  = "callerMatches"
	claimFunction        = "claim"
	dimensionFunction    = "dimension"
	dimensionsFunction   = "hasDimensions"
	roleFunction         = "hasRole"
	matchFunction        = "matches"
	keyGetFunction       = "extract"
	evalFunction         = "evaluate"
	convertFunction      = "convert"
	sameTypeFunction     = "sameType"
	sameElementsFunction = "sameElements"
	compareFunction      = "compare"
	wrongCallFunction    = "wrongCall"
	// addedPrefix starts the name of a program's own function.
	addedPrefix = "added_"
)

func functionsWith(added map[string]func(args ...any) (any, error)) map[string]govaluate.ExpressionFunction {
	functions := map[string]govaluate.ExpressionFunction{
		isCallerFunction:     withCall((*call).isCaller),
		convertFunction:      withCall(func(_ *call, args []any) (any, error) { return convert(args[0], args[1]) }),
		sameTypeFunction:     withCall(func(_ *call, args []any) (any, error) { return args[1], checkType(args[0], args[1], args[2]) }),
		sameElementsFunction: withCall(func(_ *call, args []any) (any, error) { return args[1], checkElements(args[0], args[1], args[2]) }),
		dimensionsFunction:   withCall((*call).hasDimensions),
		callerIDFunction:     withTexts(func(c *call, _ []string) (any, error) { return c.caller.identifier() }),
		claimFunction:        withTexts(func(c *call, args []string) (any, error) { return c.claim(args[0]) }),
		dimensionFunction:    withTexts(func(c *call, args []string) (any, error) { return c.dimension(args[0]) }),
		compareFunction:      withCall(func(_ *call, args []any) (any, error) { return compare(args[0], args[1]) }),
		evalFunction:         withTexts(func(c *call, args []string) (any, error) { return c.eval(args[0], args[1:]) }),
		matchFunction:        withTexts(func(c *call, args []string) (any, error) { return c.matches(args[0], args[1], args[2]) }),
		callerMatchFunction:  withTexts(func(c *call, args []string) (any, error) { return c.callerMatches(args[0], args[1]) }),
		keyGetFunction:       withTexts((*call).keyGet),
		callerRoleFunction: withTexts(func(c *call, args []string) (any, error) {
			return c.rolesOf(roleQuery{definition: args[0], ofCaller: true, domain: strings.Join(args[2:], "")}).has(args[1]), nil
		}),
		roleFunction: withTexts(func(c *call, args []string) (any, error) {
			return c.rolesOf(roleQuery{definition: args[0], member: args[1], domain: strings.Join(args[3:], "")}).has(args[2]), nil
		}),
		wrongCallFunction: withTexts(func(c *call, args []string) (any, error) {
			return nil, fmt.Errorf("%s takes %d arguments", args[0], c.policy.Model.arity(args[0]))
		}),
	}
	for name, function := range added {
		functions[addedPrefix+name] = withCall(func(_ *call, args []any) (any, error) { return function(args...) })
	}
	return functions
}

func withCall(function func(c *call, args []any) (any, error)) govaluate.ExpressionFunction {
	return func(args ...any) (any, error) {
		c, _ := args[0].(*call)
		return function(c, args[1:])
	}
}

func withTexts(function func(c *call, args []string) (any, error)) govaluate.ExpressionFunction {
	return withCall(func(c *call, args []any) (any, error) {
		texts := make([]string, len(args))
		for i, arg := range args {
			text, isText := arg.(string)
			if !isText {
				return nil, fmt.Errorf("a function that takes text was given a %T", arg)
			}
			texts[i] = text
		}
		return function(c, texts)
	})
}

// isCaller reports whether the caller has one of some names, which may come as a list.
func (c *call) isCaller(names []any) (any, error) {
	if list, isList := names[0].([]any); isList {
		names = list
	}
	own := c.rolesOf(roleQuery{ofCaller: true})
	return slices.ContainsFunc(names, func(name any) bool {
		text, isText := name.(string)
		return isText && own.has(text)
	}), nil
}

func (c *call) hasDimensions(args []any) (any, error) {
	dimensions, isMap := args[0].(map[string]string)
	conditions, isText := args[1].(string)
	if !isMap || !isText {
		return nil, errors.New("dimensionMatch takes a request's map of dimensions and a rule's conditions")
	}
	return c.policy.Model.options.MatchDimensions(dimensions, conditions), nil
}

// keyGet takes the name of one of Casbin's three functions, and its arguments.
func (c *call) keyGet(args []string) (any, error) {
	if args[0] == "keyGet" {
		return util.KeyGet(args[1], args[2]), nil
	}
	function, get := pattern.KeyMatch2, util.KeyGet2
	if args[0] == "keyGet3" {
		function, get = pattern.KeyMatch3, util.KeyGet3
	}
	if _, err := c.matches(function, args[1], args[2]); err != nil { // That bounds the cost.
		return nil, err
	}
	return get(args[1], args[2], args[3]), nil
}

// convert gives a dimension's text the type of an example.
func convert(value, example any) (any, error) {
	text, _ := value.(string)
	switch elementOf(example).(type) {
	case float64:
		if number, ok := numberOf(text); ok {
			return number, nil
		}
		return nil, fmt.Errorf("a dimension is used as a number, but is %.100q", text)
	case bool:
		if text == "true" || text == "false" {
			return text == "true", nil
		}
		return nil, fmt.Errorf("a dimension is used as true or false, but is %.100q", text)
	default:
		return text, nil
	}
}

// elementOf returns the first element of a list, or any other value as it is.
func elementOf(value any) any {
	if list, isList := value.([]any); isList && len(list) > 0 {
		return list[0]
	}
	return value
}

// checkType refuses a claim that could never equal another value, or an element of it.
func checkType(name, claim, other any) error {
	switch claim.(type) {
	case []any, map[string]any:
		return fmt.Errorf(`the claim %s is a list or an object, but is compared as one value; test a list with "in"`, name)
	}
	if list, isList := other.([]any); (!isList || len(list) > 0) && reflect.TypeOf(claim) != reflect.TypeOf(elementOf(other)) {
		return fmt.Errorf("the claim %s is compared with a value of another type", name)
	}
	return nil
}

// checkElements refuses a claim that lists values which could never equal the one that is looked for.
func checkElements(name, claim, wanted any) error {
	list, _ := claim.([]any) // govaluate refuses any other.
	if slices.ContainsFunc(list, func(element any) bool { return reflect.TypeOf(element) != reflect.TypeOf(wanted) }) {
		return fmt.Errorf("the claim %s is searched for a value of another type than its elements", name)
	}
	return nil
}

// compare orders a dimension and another value: as numbers if either is one, since as text "1000" comes before "9".
func compare(a, b any) (any, error) {
	x, y := asNumber(a), asNumber(b)
	switch x := x.(type) {
	case float64:
		if y, isNumber := y.(float64); isNumber {
			return float64(cmp.Compare(x, y)), nil
		}
	case string:
		if y, isText := y.(string); isText {
			return float64(cmp.Compare(x, y)), nil
		}
	}
	return nil, errors.New("a dimension is ordered against a value, but they are not both numbers or both other text")
}

// asNumber returns a text that spells a number as that number, and any other value as it is.
func asNumber(value any) any {
	text, _ := value.(string)
	if number, ok := numberOf(text); ok {
		return number
	}
	return value
}

// numberOf refuses NaN, which would make every comparison in a deny false.
func numberOf(text string) (float64, bool) {
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil && !math.IsNaN(number) && !math.IsInf(number, 0)
}
