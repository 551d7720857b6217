package apps

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"weak"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

const (
	maxConditionBytes   = 16 << 10
	maxConditionNesting = 64
)

// condition is a compiled CEL expression, or else the error from compiling it.
type condition struct {
	program cel.Program
	err     error
	// placeholder is the first one that a template left in the expression's strings.
	placeholder string
	// literalKeys is set if the expression reads what is stored. It has the keys that the expression spells out.
	literalKeys map[string]bool
}

var environment = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.CrossTypeNumericComparisons(true),
		cel.ParserRecursionLimit(maxConditionNesting),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
		ext.Network(),
	}
	for name, v := range variables {
		options = append(options, cel.Variable(name, v.celType))
	}
	return cel.NewEnv(options...)
})

// compiled maps the text of each condition in use to a weak.Pointer[condition].
// Tenants tend to have the same conditions, so rules share them. One that no rule
// holds yet may be collected after its check, and is then compiled again.
var compiled sync.Map

// conditionOf returns nil for a policy without a condition.
func conditionOf(policy *posternv1.Apps_Policy) (*condition, error) {
	if policy.Condition == nil {
		return nil, nil //nolint:nilnil // having no condition is not an error
	}
	text := policy.GetCondition()
	entry, _ := compiled.Load(text)
	cached, _ := entry.(weak.Pointer[condition])
	if c := cached.Value(); c != nil {
		return c, nil
	}
	c, err := compile(text)
	if err != nil {
		return nil, err
	}
	cached = weak.Make(c)
	compiled.Store(text, cached)
	runtime.AddCleanup(c, func(text string) { compiled.CompareAndDelete(text, cached) }, text)
	return c, nil
}

func compile(text string) (*condition, error) {
	switch {
	case strings.TrimSpace(text) == "":
		return nil, errors.New("the condition is empty: write one, or leave the field out")
	case len(text) > maxConditionBytes:
		return nil, fmt.Errorf("the condition is longer than %d bytes", maxConditionBytes)
	}
	env, err := environment()
	if err != nil {
		return nil, err
	}
	checked, issues := env.Parse(text)
	if issues.Err() == nil {
		if err := checkMapKeys(checked.NativeRep()); err != nil {
			return nil, err
		}
		checked, issues = env.Check(checked)
	}
	if errs := issues.Errors(); len(errs) > 0 {
		return nil, errorAt(errs[0].Location, reword(errs[0].Message))
	}
	if result := checked.OutputType(); result.Kind() != types.BoolKind && result.Kind() != types.DynKind {
		return nil, fmt.Errorf("the condition gives a value of type %s, but must be true or false", result)
	}
	placeholder := placeholderIn(checked.NativeRep())
	literalKeys := literalKeysIn(checked.NativeRep())
	metering, err := addMetering(checked.NativeRep())
	if err != nil {
		return nil, err
	}
	program, err := env.Program(checked, cel.CustomDecoratorV2(metering), cel.CustomDecoratorV2(withCachedZones),
		cel.CustomDecoratorV2(withMappedAddresses), cel.OptimizeRegex(interpreter.MatchesRegexOptimization))
	if err != nil {
		return nil, err
	}
	return &condition{program: program, placeholder: placeholder, literalKeys: literalKeys}, nil
}

// checkMapKeys refuses a computed key in a map literal. With one, a type can double
// at each step, as in `.map(a, {a: a})`, and checking takes exponential time.
func checkMapKeys(parsed *ast.AST) error {
	for _, literal := range ast.MatchDescendants(ast.NavigateAST(parsed), ast.KindMatcher(ast.MapKind)) {
		for _, entry := range literal.AsMap().Entries() {
			if key := entry.AsMapEntry().Key(); key.Kind() != ast.LiteralKind {
				return errorAt(parsed.SourceInfo().GetStartLocation(key.ID()), "the key in a map literal must be a constant")
			}
		}
	}
	return nil
}

// reword replaces CEL's mention of containers with the list of variables.
func reword(message string) string {
	if !strings.HasPrefix(message, "undeclared reference") {
		return message
	}
	return fmt.Sprintf("%.150s; the variables are %s", strings.Replace(message, " (in container '')", "", 1), strings.Join(slices.Sorted(maps.Keys(variables)), ", "))
}

func errorAt(at common.Location, message string) error {
	if at.Line() < 1 {
		return fmt.Errorf("in the condition: %.400s", message)
	}
	return fmt.Errorf("at %d:%d of the condition: %.400s", at.Line(), at.Column()+1, message)
}

// holds evaluates the condition. A nil condition holds. With an error, the answer is false.
func (c *condition) holds(vars *activation) (bool, error) {
	if c == nil {
		return true, nil
	}
	if c.err != nil {
		return false, c.err
	}
	vars.meter = meter{left: budget}
	result, _, err := c.program.Eval(vars)
	if vars.meter.isSpent() {
		return false, errOverBudget // Even if another operand of || was true.
	}
	if err != nil {
		return false, c.withoutStoredValues(err)
	}
	answer, ok := result.(types.Bool)
	if !ok {
		return false, fmt.Errorf("it gives a value of type %s, not true or false", result.Type().TypeName())
	}
	return bool(answer), nil
}
