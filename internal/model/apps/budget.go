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

// CEL's own cost limit charges for work once it is done, and charges 1 for most
// work on values whose types are unknown until then, as attributes are. So here
// each operand passes a toll on its way in, and work that cannot be paid for never starts.

const (
	// budget is what one evaluation of a condition may spend. A unit is about one value looked at.
	budget       = 100_000
	bytesPerUnit = 16
	// No expression can spell these names.
	tollName  = "@toll"
	meterName = "@meter"
)

var errOverBudget = fmt.Errorf("it is past its cost budget of %d", budget)

type meter struct{ left int }

func (m *meter) isSpent() bool { return m.left < 0 }

// spend charges for count things at a price each, without overflow.
func (m *meter) spend(count, price int) {
	if count > m.left/price {
		m.left = -1
	} else {
		m.left -= count * price
	}
}

// weigh charges for reading all of a value.
func (m *meter) weigh(value ref.Val) {
	switch whole := value.(type) {
	case types.String:
		m.spend(1+len(whole)/bytesPerUnit, 1)
	case types.Bytes:
		m.spend(1+len(whole)/bytesPerUnit, 1)
	case traits.Iterable:
		if m.spend(1+lengthOf(value), 1); m.isSpent() {
			return
		}
		object, isObject := value.(traits.Mapper)
		for members := whole.Iterator(); !m.isSpent() && members.HasNext() == types.True; {
			member := members.Next()
			if m.weigh(member); isObject {
				m.weigh(object.Get(member))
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

// tariff charges for what is about to be done with a value.
type tariff func(*meter, ref.Val)

// toll is a step of a program that passes its operand on, if that can be paid for.
type toll struct {
	id      int64
	operand interpreter.InterpretableV2
	charge  tariff
}

func (t *toll) ID() int64 { return t.id }

func (t *toll) Eval(known interpreter.Activation) ref.Val {
	return interpreter.EvalActivation(known, t.Exec)
}

func (t *toll) Exec(frame *interpreter.ExecutionFrame) ref.Val {
	found, _ := frame.ResolveName(meterName)
	if m, ok := found.(*meter); ok && !m.isSpent() {
		value := t.operand.Exec(frame)
		if t.charge(m, value); !m.isSpent() {
			return value
		}
	}
	return types.WrapErr(errOverBudget)
}

// tollBuilder rewrites one checked expression.
type tollBuilder struct {
	ast.ExprFactory

	// firstID is that of the first toll. The others follow in the order of tariffs.
	firstID int64
	tariffs []tariff
}

// addTolls rewrites an expression in place, and returns what its program must be
// decorated with. It refuses what it could not put a price on.
func addTolls(tree *ast.AST) (interpreter.InterpretableDecoratorV2, error) {
	b := &tollBuilder{ExprFactory: ast.NewExprFactory(), firstID: ast.MaxID(tree)}
	var first error
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(e ast.Expr) {
		if err := b.rewrite(e); err != nil && first == nil {
			first = faultAt(tree.SourceInfo().GetStartLocation(e.ID()), err.Error())
		}
	}))
	return func(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
		if call, ok := step.(interpreter.InterpretableCall); ok && call.Function() == tollName {
			return &toll{call.ID(), call.Args()[0], b.tariffs[call.ID()-b.firstID]}, nil
		}
		return step, nil
	}, first
}

func (b *tollBuilder) rewrite(e ast.Expr) error {
	switch e.Kind() {
	case ast.CallKind:
		return b.rewriteCall(e)
	case ast.ComprehensionKind:
		loop := e.AsComprehension()
		steps := 0
		ast.PostOrderVisit(loop.LoopStep(), ast.NewExprVisitor(func(ast.Expr) { steps++ }))
		members := b.toll(loop.IterRange(), func(m *meter, value ref.Val) { m.spend(lengthOf(value), steps) })
		e.SetKindCase(b.NewComprehension(e.ID(), members, loop.IterVar(), loop.AccuVar(), loop.AccuInit(), loop.LoopCondition(), loop.LoopStep(), loop.Result()))
	case ast.MapKind:
		var entries []ast.EntryExpr
		for _, entry := range e.AsMap().Entries() {
			entries = append(entries, b.NewMapEntry(entry.ID(), b.weighed(entry.AsMapEntry().Key()), entry.AsMapEntry().Value(), false))
		}
		e.SetKindCase(b.NewMap(e.ID(), entries))
	case ast.StructKind:
		return errors.New("a condition cannot build a message: use a map")
	default:
	}
	return nil
}

func (b *tollBuilder) rewriteCall(e ast.Expr) error {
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
		operands[1] = b.weighed(operands[1])
	case function == overloads.Matches:
		instructions, err := patternSize(operands[1])
		if err != nil {
			return err
		}
		operands[0] = b.toll(operands[0], func(m *meter, text ref.Val) { m.spend(1+lengthOf(text)/bytesPerUnit, instructions) })
	case takesZone(function, len(operands)):
		if name, fixed := operands[1].AsLiteral().(types.String); fixed {
			return checkZone(name)
		}
		operands[1] = b.toll(b.weighed(operands[1]), func(m *meter, _ ref.Val) { m.spend(1, zonePrice) })
	default:
		for i, operand := range operands {
			operands[i] = b.weighed(operand)
		}
	}
	if call.IsMemberFunction() {
		e.SetKindCase(b.NewMemberCall(e.ID(), call.FunctionName(), operands[0], operands[1:]...))
	} else {
		e.SetKindCase(b.NewCall(e.ID(), call.FunctionName(), operands...))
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

// weighed lets pass what is small, and a loop's result so far, which was weighed as it grew.
func (b *tollBuilder) weighed(operand ast.Expr) ast.Expr {
	if (operand.Kind() == ast.LiteralKind && lengthOf(operand.AsLiteral()) < bytesPerUnit) || operand.AsIdent() == b.AccuIdentName() {
		return operand
	}
	return b.toll(operand, (*meter).weigh)
}

func (b *tollBuilder) toll(operand ast.Expr, charge tariff) ast.Expr {
	b.tariffs = append(b.tariffs, charge)
	return b.NewCall(b.firstID+int64(len(b.tariffs)-1), tollName, operand)
}
