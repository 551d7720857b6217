package relations

import (
	"fmt"
	"strings"

	"github.com/antlr4-go/antlr/v4"
	fga "github.com/openfga/language/pkg/go/gen"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

// compiler turns a parse tree into a model.
type compiler struct {
	*Model

	declared []declaration
	// parents are resolved last, as they need the definitions of other relations.
	parents []parentUse
	errs    []catalog.Diagnostic
}

type declaration struct {
	*relation

	syntax fga.IRelationDeclarationContext
}

// parentUse is a "relation from parent", and the union that it is part of.
type parentUse struct {
	syntax fga.IRelationDefRewriteContext
	union  *expression
}

// parseModel returns a model without types if there are errors.
func parseModel(text string) (*Model, []catalog.Diagnostic) {
	tree, errs := parseSyntax(text)
	if errs != nil {
		return new(Model), errs
	}
	c := compiler{Model: &Model{text: text, types: map[string]map[string]*relation{}, shapes: map[string]*shape{}}}
	c.checkHeader(tree)
	if c.errs == nil {
		c.compile(tree)
	}
	if c.errs != nil {
		return new(Model), c.errs
	}
	return c.Model, nil
}

func (c *compiler) failf(at antlr.Token, format string, args ...any) {
	c.errs = append(c.errs, catalog.Diagnostic{Field: Field(at.GetLine(), at.GetColumn()+1), Message: fmt.Sprintf(format, args...)})
}

func (c *compiler) checkHeader(tree fga.IMainContext) {
	if module := tree.ModuleHeader(); module != nil {
		c.failf(module.MODULE().GetSymbol(), "modules are not supported; join them into one model")
	} else if version := tree.ModelHeader().GetSchemaVersion(); version.GetText() != "1.1" && version.GetText() != "1.2" {
		// Schema 1.2 adds only modules.
		c.failf(version, "schema %.20s is not supported; write schema 1.1", version.GetText())
	} else if len(tree.TypeDefs().AllTypeDef()) == 0 {
		c.failf(version, "the model has no types")
	}
}

func (c *compiler) compile(tree fga.IMainContext) {
	for _, condition := range tree.Conditions().AllCondition() {
		c.failf(condition.CONDITION().GetSymbol(), "conditions are not supported; remove %.100q", condition.ConditionName().GetText())
	}
	for _, syntax := range tree.TypeDefs().AllTypeDef() {
		c.declare(syntax)
	}
	c.sortNames()
	for _, declared := range c.declared {
		declared.definition = c.expression(declared.relation, declared.syntax.RelationDef())
	}
	for _, use := range c.parents {
		c.inherit(use)
	}
	if c.errs == nil {
		c.checkAttainable()
		c.markAcyclic()
		c.markExcluding()
	}
}

func (c *compiler) declare(syntax fga.ITypeDefContext) {
	objectType := c.name("type", syntax.GetTypeName())
	if syntax.EXTEND() != nil {
		c.failf(syntax.EXTEND().GetSymbol(), `modules, and so "extend", are not supported; define the type in one place`)
	} else if c.types[objectType] != nil {
		c.failf(syntax.GetTypeName().GetStart(), "the type %s is defined twice", objectType)
	}
	if c.types[objectType] == nil {
		c.types[objectType] = map[string]*relation{}
	}
	for _, definition := range syntax.AllRelationDeclaration() {
		at := definition.RelationName().GetStart()
		declared := &relation{objectType: objectType, name: c.name("relation", definition.RelationName()), line: at.GetLine()}
		if first := c.types[objectType][declared.name]; first != nil {
			c.failf(at, "%s#%s is defined twice", objectType, declared.name)
			continue
		}
		c.types[objectType][declared.name] = declared
		c.declared = append(c.declared, declaration{declared, definition})
	}
}

func (c *compiler) name(noun string, syntax antlr.ParserRuleContext) string {
	name := syntax.GetText()
	if err := checkName(noun, name); err != nil {
		c.failf(syntax.GetStart(), "%v", err)
	} else if name == "self" || name == "this" {
		c.failf(syntax.GetStart(), "%q is reserved; give the %s another name", name, noun)
	}
	return name
}

// operandsOf returns what a part of a definition joins, and by which operator.
func operandsOf(syntax antlr.Tree) (operands []antlr.ParserRuleContext, joined operator) {
	for _, child := range syntax.GetChildren() {
		switch child := child.(type) {
		case fga.IRelationDefPartialsContext:
			rest, _ := operandsOf(child)
			operands = append(operands, rest...)
			if child.BUT_NOT() != nil {
				joined = exclusion
			} else if child.AND(0) != nil {
				joined = intersection
			}
		case antlr.ParserRuleContext:
			operands = append(operands, child)
		}
	}
	return operands, joined
}

func (c *compiler) expression(owner *relation, syntax antlr.ParserRuleContext) *expression {
	compiled := &expression{owner: owner, text: sourceText(syntax)}
	operands, joined := operandsOf(syntax)
	compiled.operator = joined
	if joined == union {
		c.include(compiled, syntax)
		return compiled
	}
	for _, operand := range operands {
		compiled.operands = append(compiled.operands, c.expression(owner, operand))
	}
	return compiled
}

// sourceText returns a part of the model on one line. The tree's own GetText takes quadratic time.
func sourceText(syntax antlr.ParserRuleContext) string {
	first, last := syntax.GetStart(), syntax.GetStop()
	return strings.Join(strings.Fields(first.GetInputStream().GetText(first.GetStart(), last.GetStop())), " ")
}

// include adds a part of a definition to a union. Unions within it are flattened.
func (c *compiler) include(alternatives *expression, syntax antlr.ParserRuleContext) {
	switch syntax := syntax.(type) {
	case fga.IRelationDefDirectAssignmentContext:
		for _, restriction := range syntax.AllRelationDefTypeRestriction() {
			c.addRestriction(alternatives, restriction)
		}
	case fga.IRelationDefRewriteContext:
		if syntax.GetRewriteTuplesetName() != nil {
			c.parents = append(c.parents, parentUse{syntax, alternatives})
		} else if target := c.find(alternatives.owner.objectType, syntax.GetRewriteComputedusersetName()); target != nil {
			alternatives.steps = append(alternatives.steps, step{target: target})
		}
	default:
		operands, joined := operandsOf(syntax)
		if joined != union {
			alternatives.operands = append(alternatives.operands, c.expression(alternatives.owner, syntax))
			return
		}
		for _, operand := range operands {
			c.include(alternatives, operand)
		}
	}
}

func (c *compiler) find(objectType string, name antlr.ParserRuleContext) *relation {
	found, err := c.relation(objectType, name.GetText())
	if err != nil {
		c.failf(name.GetStart(), "%v", err)
	}
	return found
}

// addRestriction adds one entry of a list such as [user, user:*, group#member].
func (c *compiler) addRestriction(alternatives *expression, syntax fga.IRelationDefTypeRestrictionContext) {
	if with := syntax.KEYWORD_WITH(); with != nil {
		c.failf(with.GetSymbol(), `conditions are not supported; remove "with" and its condition`)
	}
	base, owner := syntax.RelationDefTypeRestrictionBase(), alternatives.owner
	subjectType := base.GetRelationDefTypeRestrictionType().GetText()
	if err := c.checkType(subjectType); err != nil {
		c.failf(base.GetStart(), "%v", err)
		return
	}
	compiled := step{shape: newShape(owner.objectType, owner.name, base.GetText())}
	if name := base.GetRelationDefTypeRestrictionRelation(); name != nil {
		compiled.target = c.find(subjectType, name)
	}
	if c.shapes[compiled.shape.key] == nil {
		c.shapes[compiled.shape.key] = compiled.shape
		alternatives.steps = append(alternatives.steps, compiled)
		owner.direct = append(owner.direct, compiled.shape)
		owner.assignable = append(owner.assignable, compiled.shape.subject)
	}
}

// inherit adds a step for each type of parent that has the relation.
func (c *compiler) inherit(use parentUse) {
	name, parentName := use.syntax.GetRewriteComputedusersetName(), use.syntax.GetRewriteTuplesetName()
	parent := c.find(use.union.owner.objectType, parentName)
	if parent == nil {
		return
	}
	if text := strings.Trim(parent.definition.text, "() "); !strings.HasPrefix(text, "[") || !strings.HasSuffix(text, "]") || strings.ContainsAny(text, "#*") {
		c.failf(parentName.GetStart(), `%s stands after "from", so it must be just a list of plain types, such as [folder], not %.200s`, parent.name, parent.definition.text)
		return
	}
	parent.isParent = true
	before := len(use.union.steps)
	for _, shape := range parent.direct {
		if target := c.types[shape.subject][name.GetText()]; target != nil {
			use.union.steps = append(use.union.steps, step{shape, target})
		}
	}
	if len(use.union.steps) == before {
		c.failf(name.GetStart(), "no type that %s takes has the relation %.100q; it takes %s", parent.name, name.GetText(), enumerate(parent.assignable))
	}
}
