package custom

import (
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

const (
	// maxCostlySteps bounds the steps that one decision spends on costly matches, which are those of more than cheapSteps.
	maxCostlySteps, cheapSteps = 1 << 26, 1 << 16
	// compileSteps is about how many steps of matching it costs to compile one byte of a pattern.
	compileSteps = 64
)

// errUnknown is the result of a test that needs a dimension which a list leaves open.
var errUnknown = errors.New("the dimension differs from row to row")

// call is the evaluation of one request, for one reading of the caller's names.
type call struct {
	policy  *Policy
	request *Request
	caller  *caller
	// forList is set if the dimensions that the request lacks are unknown, and not missing.
	forList bool
	// fields are those of the rule that is being tested.
	fields []string
	roles  map[roleQuery]*roleSet
	steps  int
	// valuesRead, which only an explanation sets, collects the claims and dimensions that a test reads.
	valuesRead map[string]any
}

// Get gives govaluate the value of a variable.
func (c *call) Get(name string) (any, error) {
	if name == callVariable {
		return c, nil
	}
	operand := c.policy.Model.variables[name]
	if operand.Kind != AllDimensions {
		return c.text(operand)
	}
	if c.forList {
		return nil, errUnknown
	}
	return c.request.Dimensions, nil
}

// text returns the value of an operand that is one text. The caller is not.
func (c *call) text(operand Operand) (string, error) {
	switch operand.Kind {
	case Action:
		return c.request.Action, nil
	case ResourceType:
		return c.request.ResourceType, nil
	case Dimension, Attribute:
		return c.dimension(operand.Name)
	case RuleField:
		return c.fields[operand.Field], nil
	case Literal:
		return operand.Name, nil
	case Claim:
		value, err := c.claim(operand.Name)
		if text, isText := value.(string); isText || err != nil {
			return text, err
		}
	default:
	}
	return "", fmt.Errorf("%s is not text", operand.Name)
}

func (c *call) dimension(name string) (string, error) {
	switch value, present := c.request.Dimensions[name]; {
	case !meansAll(value):
		if c.valuesRead != nil {
			c.valuesRead["dimension "+name] = value
		}
		return value, nil
	case c.forList:
		return "", errUnknown
	case present:
		return "", fmt.Errorf("the request is for every %s; name one", name)
	default:
		return "", fmt.Errorf("the request has no dimension %s", name)
	}
}

func meansAll(value string) bool { return value == "" || value == "*" }

// claim takes a name, or names joined by dots for a claim within another.
func (c *call) claim(path string) (any, error) {
	var value *structpb.Value
	within := c.request.Claims
	for name := range strings.SplitSeq(path, ".") {
		value = within.GetFields()[name]
		within = value.GetStructValue()
	}
	if plain := value.AsInterface(); plain != nil {
		if c.valuesRead != nil {
			c.valuesRead["claim "+path] = plain
		}
		return plain, nil
	}
	return nil, fmt.Errorf("the subject has no claim %s", path)
}

// holds evaluates a test on a rule's fields, which may be nil if it reads none.
func (c *call) holds(test *Test, fields []string) (holds bool, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			holds, err = false, fmt.Errorf("panic: %v", cause)
		}
	}()
	c.fields = fields
	result, err := test.program.Eval(c)
	holds, isBoolean := result.(bool)
	if err == nil && !isBoolean {
		return false, fmt.Errorf("%s is neither true nor false", test.Text)
	}
	return holds, err
}

// isFalse reports whether a test is sure not to hold.
func (c *call) isFalse(test *Test, fields []string) bool {
	holds, err := c.holds(test, fields)
	return !holds && err == nil
}

func (c *call) eval(text string, fields []string) (any, error) {
	expression := c.policy.Model.expressions[text]
	if expression == nil {
		return nil, fmt.Errorf("%.100q is no expression", text)
	}
	c.fields = fields
	return expression.program.Eval(c)
}

func (c *call) matches(function, value, text string) (bool, error) {
	compiled, steps := c.policy.Model.patterns[patternKey{function, text}], 0
	if compiled == nil {
		var err error
		compiled, err = pattern.Compile(function, text)
		if err != nil {
			return false, fmt.Errorf("%.100q is no pattern for %s: %w", text, function, err)
		}
		steps = compileSteps * compiled.Size
	}
	if steps += compiled.Size * len(value); steps > cheapSteps {
		c.steps += steps
	}
	if c.steps > maxCostlySteps {
		return false, fmt.Errorf("matching a value of %d bytes with %s takes more steps than one decision may", len(value), function)
	}
	return compiled.Match(value)
}
