package apps

import (
	"errors"
	"fmt"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// CEL's own cost limit charges for work after it is done, and charges 1 for most work on dynamically typed
// values, such as attributes. So here each operand is charged before it is used, and work that exceeds the
// budget never starts.

const (
	// budget is what one evaluation of a condition may spend. A unit is about one value looked at.
	budget       = 100_000
	bytesPerUnit = 16
	// No expression can refer to these names.
	chargeName = "@toll"
	meterName  = "@meter"
)

var errOverBudget = fmt.Errorf("it is past its cost budget of %d", budget)

type meter struct{ left int }

func (m *meter) isSpent() bool { return m.left < 0 }

// spend charges count times unitCost, without overflow.
func (m *meter) spend(count, unitCost int) {
	if count > m.left/unitCost {
		m.left = -1
	} else {
		m.left -= count * unitCost
	}
}

// chargeValue charges for reading all of a value.
func (m *meter) chargeValue(value ref.Val) {
	switch whole := value.(type) {
	case types.String:
		m.spend(1+len(whole)/bytesPerUnit, 1)
	case types.Bytes:
		m.spend(1+len(whole)/bytesPerUnit, 1)
	case traits.Iterable:
		m.spend(1+lengthOf(value), 1)
		if m.isSpent() {
			return
		}
		object, isObject := value.(traits.Mapper)
		for members := whole.Iterator(); !m.isSpent() && members.HasNext() == types.True; {
			member := members.Next()
			m.chargeValue(member)
			if isObject {
				m.chargeValue(object.Get(member))
			}
		}
	}
}

// lengthOf returns the bytes of a string or the members of a list or map, and otherwise 0.
func lengthOf(value ref.Val) int {
	switch whole := value.(type) {
	case types.String:
		return len(whole)
	case traits.Sizer:
		size, _ := whole.Size().(types.Int)
		return int(size)
	default:
		return 0
	}
}

// costFunc charges for what is about to be done with a value.
type costFunc func(*meter, ref.Val)

// meteredStep is a step of a program that returns its operand, or an error once the budget is spent.
type meteredStep struct {
	id      int64
	operand interpreter.InterpretableV2
	charge  costFunc
}

func (s *meteredStep) ID() int64 { return s.id }

func (s *meteredStep) Eval(vars interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(vars, s.Exec)
}

func (s *meteredStep) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	found, _ := frame.ResolveName(meterName)
	if m, ok := found.(*meter); ok && !m.isSpent() {
		value := s.operand.Exec(frame)
		s.charge(m, value)
		if !m.isSpent() {
			return value
		}
	}
	return types.WrapErr(errOverBudget)
}

// rewriter rewrites one checked expression.
type rewriter struct {
	ast.ExprFactory

	// firstID is the id of the first metered step. The others follow in the order of costs.
	firstID int64
	costs   []costFunc
}

// addMetering rewrites an expression in place, and returns the decorator that its program needs. It refuses
// an expression whose cost it cannot bound.
func addMetering(tree *ast.AST) (interpreter.InterpretableDecoratorV2, error) {
	r := &rewriter{ExprFactory: ast.NewExprFactory(), firstID: ast.MaxID(tree)}
	var first error
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		if err := r.rewrite(e); err != nil && first == nil {
			first = errorAt(tree.SourceInfo().GetStartLocation(e.ID()), err.Error())
		}
	}))
	return func(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
		if call, ok := step.(interpreter.InterpretableCall); ok && call.Function() == chargeName {
			return &meteredStep{call.ID(), call.Args()[0], r.costs[call.ID()-r.firstID]}, nil
		}
		return step, nil
	}, first
}

func (r *rewriter) rewrite(e ast.Expr) error {
	switch e.Kind() {
	case ast.CallKind:
		return r.rewriteCall(e)
	case ast.ComprehensionKind:
		loop := e.AsComprehension()
		steps := 0
		ast.PostOrderVisit(loop.LoopStep(), ast.NewExprVisitor(func(ast.Expr) { steps++ }))
		members := r.withCost(loop.IterRange(), func(m *meter, value ref.Val) { m.spend(lengthOf(value), steps) })
		e.SetKindCase(r.NewComprehension(e.ID(), members, loop.IterVar(), loop.AccuVar(), loop.AccuInit(), loop.LoopCondition(), loop.LoopStep(), loop.Result()))
	case ast.MapKind:
		var entries []ast.EntryExpr
		for _, entry := range e.AsMap().Entries() {
			entries = append(entries, r.NewMapEntry(entry.ID(), r.withSizeCost(entry.AsMapEntry().Key()), entry.AsMapEntry().Value(), false))
		}
		e.SetKindCase(r.NewMap(e.ID(), entries))
	case ast.StructKind:
		return errors.New("a condition cannot build a message: use a map")
	default:
	}
	return nil
}

func (r *rewriter) rewriteCall(e ast.Expr) error {
	call := e.AsCall()
	var operands []ast.Expr
	if call.IsMemberFunction() {
		operands = append(operands, call.Target())
	}
	operands = append(operands, call.Args()...)

	switch function := call.FunctionName(); {
	case isLogic(function):
		return nil
	case function == operators.Index:
		operands[1] = r.withSizeCost(operands[1])
	case function == overloads.Matches:
		instructions, err := patternSize(operands[1])
		if err != nil {
			return err
		}
		operands[0] = r.withCost(operands[0], func(m *meter, text ref.Val) { m.spend(1+lengthOf(text)/bytesPerUnit, instructions) })
	case takesZone(function, len(operands)):
		if name, fixed := operands[1].AsLiteral().(types.String); fixed {
			return checkZone(name)
		}
		operands[1] = r.withCost(r.withSizeCost(operands[1]), func(m *meter, _ ref.Val) { m.spend(1, zoneCost) })
	default:
		for i, operand := range operands {
			operands[i] = r.withSizeCost(operand)
		}
	}
	if call.IsMemberFunction() {
		e.SetKindCase(r.NewMemberCall(e.ID(), call.FunctionName(), operands[0], operands[1:]...))
	} else {
		e.SetKindCase(r.NewCall(e.ID(), call.FunctionName(), operands...))
	}
	return nil
}

func isLogic(function string) bool {
	switch function {
	case operators.LogicalAnd, operators.LogicalOr, operators.LogicalNot, operators.Conditional, operators.NotStrictlyFalse:
		return true
	default:
		return false
	}
}

func patternSize(pattern ast.Expr) (int, error) {
	text, fixed := pattern.AsLiteral().(types.String)
	if !fixed {
		return 0, errors.New("the pattern of matches must be a string in quotes, so that it can be checked on write")
	}
	size, err := types.RegexProgramSize(string(text))
	if err == nil && size > budget {
		err = errOverBudget
	}
	return size, err
}

// withSizeCost charges for an operand's size. It skips short literals, and a loop's accumulator, which was charged as it grew.
func (r *rewriter) withSizeCost(operand ast.Expr) ast.Expr {
	if (operand.Kind() == ast.LiteralKind && lengthOf(operand.AsLiteral()) < bytesPerUnit) || operand.AsIdent() == r.AccuIdentName() {
		return operand
	}
	return r.withCost(operand, (*meter).chargeValue)
}

func (r *rewriter) withCost(operand ast.Expr, charge costFunc) ast.Expr {
	r.costs = append(r.costs, charge)
	return r.NewCall(r.firstID+int64(len(r.costs)-1), chargeName, operand)
}
