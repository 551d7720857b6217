package iam

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

const accountPrefix = "account:"

var (
	documentKeys  = []string{"Version", "Statement"}
	statementKeys = []string{"Sid", "Effect", "Principal", "Action", "Resource", "Condition"}
)

// compiler compiles a document and collects its diagnostics. Their fields are paths within the document.
type compiler struct {
	catalog.CheckResult

	// object holds the document.
	object decision.Object
	// resource is set for a resource policy.
	resource *FRN
	// deny is the effect of the statement that is being compiled.
	deny bool
	// conditionKeys has the first spelling of each condition key, by its lower case.
	conditionKeys map[string]string
}

// checkDocument reports on the document in a field, and stores pasted JSON as a struct.
func checkDocument(result *catalog.CheckResult, field string, value **structpb.Value, resource *FRN) {
	tree, pasted, err := treeOf(*value)
	if !result.Passes(field, err) {
		return
	}
	c := compiler{resource: resource}
	c.document(tree)
	within := func(path string) string {
		if pasted {
			return field // A file can point only to the start of the string.
		}
		return strings.Replace(field+"."+path, field+".[", field+"[", 1)
	}
	for _, link := range c.Spellings {
		result.Spellings = append(result.Spellings, catalog.Link{Symbol: link.Symbol, Field: within(link.Field)})
	}
	for _, link := range c.Mentions {
		result.Mention(within(link.Field), link.Symbol)
		result.Expect(within(link.Field), accountNoun, link.Name)
	}
	locate := func(diagnostics []catalog.Diagnostic) []catalog.Diagnostic {
		for i, diagnostic := range diagnostics {
			diagnostics[i].Field = within(diagnostic.Field)
			if pasted {
				diagnostics[i].Message = diagnostic.Field + ": " + diagnostic.Message
			}
		}
		return diagnostics
	}
	result.Errors = append(result.Errors, locate(c.Errors)...)
	result.Warnings = append(result.Warnings, locate(c.Warnings)...)
	if pasted && len(c.Errors) == 0 {
		*value = structpb.NewStructValue(tree)
	}
}

// compile reads a document that has passed [checkDocument].
func compile(kind *catalog.Kind, key string, value *structpb.Value, resource *FRN) document {
	if value == nil {
		return document{}
	}
	c := compiler{object: decision.Object{Kind: kind.Name, Key: key}, resource: resource}
	return c.document(value.GetStructValue())
}

func treeOf(value *structpb.Value) (_ *structpb.Struct, pasted bool, _ error) {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_StructValue:
		return kind.StructValue, false, nil
	case *structpb.Value_StringValue:
		file := source.File{Name: "document.json", Data: []byte(kind.StringValue)}
		trees, _, err := yamlproto.Decode(file, func() *structpb.Struct { return new(structpb.Struct) })
		if syntaxErr, ok := errors.AsType[*source.Error](err); ok && len(syntaxErr.Problems) > 0 {
			first := syntaxErr.Problems[0]
			return nil, true, fmt.Errorf("at line %d, column %d of the pasted text: %s", first.Line, first.Column, first.Message)
		}
		if len(trees) == 1 {
			return trees[0], true, nil
		}
	}
	return nil, false, errors.New("a document is required: give a mapping with a Statement list, or its JSON as text")
}

func (c *compiler) document(tree *structpb.Struct) document {
	c.refuseOtherKeys("", tree, documentKeys)
	if version, given := tree.GetFields()["Version"]; given {
		c.text("Version", version)
	}
	var compiled document
	c.each("Statement", tree.GetFields()["Statement"], func(field string, value *structpb.Value) {
		if value.GetStructValue() == nil {
			c.Failf(field, "a statement is a mapping with Effect, Action and Resource")
			return
		}
		s := c.statement(field, value.GetStructValue())
		for _, action := range s.actions {
			compiled.namespaces |= namespaceBit(action)
			if strings.HasSuffix(action, wildcard) && namespaceOf(action) == "" {
				compiled.namespaces = math.MaxUint64
			}
		}
		compiled.statements = append(compiled.statements, s)
	})
	return compiled
}

func (c *compiler) statement(field string, tree *structpb.Struct) statement {
	c.refuseOtherKeys(field, tree, statementKeys)
	fields, s := tree.GetFields(), statement{object: c.object, rule: c.object.Key + " " + field}
	if value, given := fields["Sid"]; given {
		if sid, _ := c.text(field+".Sid", value); sid != "" && c.Passes(field+".Sid", checkName(sid)) {
			s.rule = sid
		}
	}
	switch effect := fields["Effect"].GetStringValue(); effect {
	case "Allow", "Deny":
		s.deny = effect == "Deny"
	default:
		c.Failf(field+".Effect", "the Effect must be Allow or Deny, spelt just so")
	}
	c.deny = s.deny
	s.actions = c.actions(field+".Action", fields["Action"])
	s.resources, s.globs = c.resources(field+".Resource", fields["Resource"])
	if value, given := fields["Principal"]; c.resource != nil {
		s.principals = c.principals(field+".Principal", value)
	} else if given {
		c.Failf(field+".Principal", "only a resource policy names a Principal: remove it, or move this to resource_policies")
	}
	if value, given := fields["Condition"]; given {
		s.conditions = c.conditions(field+".Condition", value)
	}
	return s
}

func (c *compiler) resources(field string, value *structpb.Value) (patterns []FRN, globs []resourceGlob) {
	if value == nil && c.resource != nil {
		return []FRN{*c.resource}, nil
	}
	errorsBefore := len(c.Errors)
	c.texts(field, value, func(text string) (err error) {
		pattern := everything
		if text != wildcard {
			pattern, err = ParseFRN(text)
		}
		if err == nil && !c.isLiteralResource(field, text) && c.deny {
			globs = append(globs, globOf(text, pattern))
			return nil
		}
		patterns = append(patterns, pattern)
		return err
	})
	switch {
	case c.resource == nil || len(c.Errors) > errorsBefore:
		return patterns, globs
	case slices.ContainsFunc(patterns, c.resource.Overlaps),
		slices.ContainsFunc(globs, func(glob resourceGlob) bool { return glob.overlaps(*c.resource) }):
		return []FRN{*c.resource}, nil
	default:
		c.Warnf(field, "this leaves out the policy's own resource, so the statement never applies: remove Resource")
		return nil, nil
	}
}

func (c *compiler) conditions(field string, value *structpb.Value) []condition {
	if value.GetStructValue() == nil {
		c.Failf(field, "a Condition maps operators to keys and values, as in {StringEquals: {region: eu}}")
	}
	var conditions []condition
	byOperator := value.GetStructValue().GetFields()
	for _, name := range slices.Sorted(maps.Keys(byOperator)) {
		field, byKey := field+subscript(name), byOperator[name].GetStructValue().GetFields()
		if !slices.Contains(operators, operator(name)) {
			c.unknownOperator(field, name)
			conditions = append(conditions, condition{operator: operator(name), assumed: c.deny})
			continue
		}
		if len(byKey) == 0 {
			c.Failf(field, "%s tests nothing: map at least one key to its values", name)
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			conditions = append(conditions, c.condition(field, operator(name), key, byKey[key]))
		}
	}
	return conditions
}

func (c *compiler) condition(within string, test operator, key string, values *structpb.Value) condition {
	compiled := condition{operator: test, key: strings.TrimPrefix(key, "dotid:")}
	if !c.Passes(within, checkName(compiled.key)) {
		return compiled
	}
	field := within + subscript(key)
	compiled.snakeKey, compiled.values = snakeCase(compiled.key), c.texts(field, values, func(string) error { return nil })
	c.checkKeyCase(field, compiled.key)
	c.checkValues(field, &compiled)
	return compiled
}

func (c *compiler) refuseOtherKeys(field string, tree *structpb.Struct, known []string) {
	for _, key := range slices.Sorted(maps.Keys(tree.GetFields())) {
		if !slices.Contains(known, key) {
			c.Failf(field+subscript(key), "%s is not supported; the keys are %s", model.Quote(key), strings.Join(known, ", "))
		}
	}
}

// each visits the items of a required list. A single item may be written without the list.
func (c *compiler) each(field string, value *structpb.Value, visit func(field string, value *structpb.Value)) {
	switch list := value.GetListValue(); {
	case model.IsAbsent(value):
		c.Failf(field, "a value is required%s", forKey(field))
	case list == nil:
		visit(field, value)
	case len(list.GetValues()) == 0:
		c.Failf(field, "the list is empty: give it at least one item")
	default:
		for i, value := range list.GetValues() {
			visit(model.Element(field, i), value)
		}
	}
}

func (c *compiler) texts(field string, value *structpb.Value, check func(string) error) []string {
	var texts []string
	c.each(field, value, func(field string, value *structpb.Value) {
		if text, ok := c.text(field, value); ok && c.Passes(field, check(text)) {
			texts = append(texts, text)
		}
	})
	return texts
}

func (c *compiler) text(field string, value *structpb.Value) (string, bool) {
	text, ok := textOf(value)
	if !ok {
		c.Failf(field, "this must be text, not a list, a mapping or null")
	}
	return text, ok
}

func checkAction(action string) error {
	name := strings.TrimSuffix(action, ":"+wildcard)
	switch {
	case action == wildcard:
		return nil
	case name == "":
		return errors.New("an action is required, such as devices:Read, devices:* or *")
	case strings.Contains(name, wildcard):
		return fmt.Errorf("%s has a misplaced star: a star stands alone, or last after a colon, as in devices:*", model.Quote(action))
	case strings.ContainsFunc(name, func(char rune) bool { return char == ',' || unicode.IsSpace(char) || !unicode.IsPrint(char) }):
		return fmt.Errorf("%s holds a space, a comma or an unseen character: remove it, or list each action by itself", model.Quote(action))
	default:
		return nil
	}
}

func checkStatementPrincipal(name string) error {
	if account, isAccount := strings.CutPrefix(name, accountPrefix); isAccount {
		return checkID(account)
	}
	if name == wildcard || checkMember(name) == nil {
		return nil
	}
	return fmt.Errorf("%s is no Principal: write *, user:<id>, client:<id> or account:<id>", model.Quote(name))
}

// forKey names the last key of a field, because a missing key has no position in the file.
func forKey(field string) string {
	if strings.HasSuffix(field, "]") {
		return ""
	}
	return " for " + field[strings.LastIndex(field, ".")+1:]
}

func subscript(key string) string { return "[" + strconv.Quote(key) + "]" }
