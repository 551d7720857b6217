package analysis

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Severity says how much a finding matters.
type Severity string

// The severities. Errors and warnings fail a policy, and notes do not.
const (
	// Error is a policy that does not load, or a deny that cannot fire.
	Error Severity = "error"
	// Warning is most likely a mistake.
	Warning Severity = "warning"
	// Note may be intended, or is harmless.
	Note Severity = "note"
)

// Check names what a finding is about. Names never change.
type Check string

// The checks.
const (
	LoadError           Check = "load-error"
	LoadWarning         Check = "load-warning"
	DeadAllow           Check = "dead-allow"
	DeadDeny            Check = "dead-deny"
	RedundantRule       Check = "redundant-rule"
	RoleCycle           Check = "role-cycle"
	RoleDepth           Check = "role-depth"
	MisleadingPattern   Check = "misleading-pattern"
	UnindexedMatcher    Check = "unindexed-matcher"
	SimilarName         Check = "similar-name"
	UndeclaredMethod    Check = "undeclared-method"
	UnmatchedRule       Check = "unmatched-rule"
	UnsuppliedDimension Check = "unsupplied-dimension"
	DraftPolicy         Check = "draft-policy"
	UnknownOperator     Check = "unknown-operator"
	SCPsAllowNothing    Check = "scps-allow-nothing"
	RouteOverlap        Check = "route-overlap"
	UnusedVariable      Check = "unused-variable"
	UnknownRuleSet      Check = "unknown-rule-set"
)

// Checks lists the checks of a policy that loads.
var Checks = []Check{
	LoadWarning, DeadAllow, DeadDeny, RedundantRule, RoleCycle, RoleDepth, MisleadingPattern, UnindexedMatcher, SimilarName, UndeclaredMethod,
	UnmatchedRule, UnsuppliedDimension, DraftPolicy, UnknownOperator, SCPsAllowNothing, RouteOverlap, UnusedVariable, UnknownRuleSet,
}

// Finding is something that is, or may be, wrong.
type Finding struct {
	Check    Check    `json:"check"`
	Severity Severity `json:"severity"`
	// Position is in a policy file, or for [UndeclaredMethod] in a protobuf file. It is zero for a stored object.
	source.Position

	Message string `json:"message"`
	Fix     string `json:"fix"`
}

// Lint returns the findings about a snapshot, by position. The warnings are those
// of its loading, and the methods those of the services that it guards, if known.
func Lint(snapshot *snapshot.Snapshot, warnings source.Problems, methods []Method) []Finding {
	routes := snapshot.Routes.Routes()
	findings := lintRules(snapshot.Guard, warnings, func(l *linter) { l.checkMethodsAndRoutes(custom.Of(snapshot.Guard), methods, routeMethods(routes)[""]) })
	findings = append(findings, lintRoutedRuleSets(snapshot, routes)...)
	for _, found := range lintObjects(snapshot) {
		findings = append(findings, found.Finding)
	}
	slices.SortStableFunc(findings, byPosition)
	return findings
}

// LintRules is the part of [Lint] that is about the guard's rules, the warnings of their loading included.
func LintRules(policy *casbin.Policy) []Finding {
	return lintRules(policy, policy.Warnings(), func(l *linter) { l.checkMethods(nil) })
}

func lintRules(policy *casbin.Policy, warnings source.Problems, checkMethods func(*linter)) []Finding {
	l := &linter{guardIndex: newGuardIndex(policy, newSubjectTable()), misspelt: map[string]bool{}}
	for _, warning := range warnings {
		// The redundant-rule check reports this one in more detail.
		if !strings.HasPrefix(warning.Message, "this rule repeats ") {
			l.findings = append(l.findings, findingOfWarning(warning))
		}
	}
	components := l.components()
	l.checkCoveredRules(components)
	l.checkCycles(l.graph, components)
	l.checkDepth(l.graph, components, Note, l.hasRules)
	l.checkPaths()
	checkMethods(l)
	if own := custom.Of(policy); own != nil {
		l.checkOwnModel(own)
		l.checkSpellings(ownVocabulary(own))
	} else {
		l.checkSpellings(l.vocabulary())
	}
	slices.SortStableFunc(l.findings, byPosition)
	return l.findings
}

func byPosition(a, b Finding) int {
	return cmp.Or(strings.Compare(a.File, b.File), a.Line-b.Line, a.Column-b.Column)
}

// LoadFindings returns the findings about a policy that failed to load.
func LoadFindings(err error) []Finding {
	var problems source.Problems
	problems.AddError(err)
	var findings []Finding
	for _, problem := range problems.Sorted() {
		findings = append(findings, findingOf(LoadError, Error, problem, "correct this; until then none of the policy loads"))
	}
	return findings
}

type linter struct {
	*guardIndex

	findings []Finding
	// misspelt holds the resources that were already reported as a misspelling of a known one.
	misspelt map[string]bool
}

func (l *linter) addf(check Check, severity Severity, at source.Position, fix, format string, args ...any) {
	l.findings = append(l.findings, Finding{check, severity, at, fmt.Sprintf(format, args...), fix})
}

const rewritePattern = "write the pattern as its function reads it"

func findingOfWarning(warning source.Problem) Finding {
	switch message := warning.Message; {
	case strings.HasPrefix(message, "this link repeats "):
		return findingOf(RedundantRule, Note, warning, "remove it")
	case strings.HasPrefix(message, "this deny may not match what it seems to"):
		return findingOf(MisleadingPattern, Warning, warning, rewritePattern)
	case strings.Contains(message, `" is no operator, `):
		return findingOf(UnknownOperator, Error, warning, "use a known operator")
	default:
		return findingOf(LoadWarning, Warning, warning, "change this, unless it is meant")
	}
}

// fixPrefix matches the start of the suggested fix that ends most of the loader's messages.
var fixPrefix = regexp.MustCompile(`^[;:] (add|correct|delete|fix|give|if|join|list|make|map|move|put|quote|remove|rename|retype|save|start|to|use|write) `)

// findingOf takes the fix from the message, if it has one outside quotes.
func findingOf(check Check, severity Severity, problem source.Problem, fallback string) Finding {
	message, quoted := problem.Message, false
	for i := 0; i < len(message); i++ {
		switch {
		case message[i] == '\\':
			i++
		case message[i] == '"':
			quoted = !quoted
		case !quoted && (message[i] == ';' || message[i] == ':') && fixPrefix.MatchString(message[i:]):
			return Finding{check, severity, problem.Position, message[:i], message[i+len("; "):]}
		}
	}
	return Finding{check, severity, problem.Position, message, fallback}
}

// joinFirst joins the first few names, and counts the rest.
func joinFirst(names []string) string {
	const few = 5
	if len(names) <= few {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
}
