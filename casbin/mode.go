package casbin

import (
	"fmt"
	"slices"
	"strings"
)

// Mode says which kinds of rule a policy holds. The zero Mode, given to
// [WithMode], lets the rules decide.
type Mode string

// The modes.
const (
	// ModePath has only path rules: subject, path, action, effect.
	ModePath Mode = "v1"
	// ModeResource has only resource rules: subject, resource type, action, dimensions, effect.
	ModeResource Mode = "v2"
	// ModeMixed has both kinds, in separate files.
	ModeMixed Mode = "mixed"
)

// ParseMode reads "v1", "v2" or "mixed", in any letter case. Empty text gives the zero Mode.
func ParseMode(text string) (Mode, error) {
	switch mode := Mode(strings.ToLower(strings.TrimSpace(text))); mode {
	case "", ModePath, ModeResource, ModeMixed:
		return mode, nil
	default:
		return "", fmt.Errorf("unknown mode %q: use v1 (path rules), v2 (resource rules) or mixed (both)", text)
	}
}

// checkOneKind refuses a file with both kinds of rule. It reports the rarer kind,
// whose lines are the ones likely to have lost or gained a field.
func (p *parser) checkOneKind(file []entry) {
	paths := 0
	for i := range file {
		if file[i].IsPath() {
			paths++
		}
	}
	reportPaths := 2*paths <= len(file)
	for i := range file {
		switch rule := &file[i]; {
		case rule.IsPath() != reportPaths:
		case reportPaths:
			p.errorAt(rule.position(), "a field is missing: this file's other rules are %s; path rules need a file of their own", resourceRuleForm)
		default:
			p.errorAt(rule.position(), "there is an extra field: this file's other rules are %s; resource rules need a file of their own", pathRuleForm)
		}
	}
	if paths == 0 || paths == len(file) {
		p.firstRules = append(p.firstRules, file[:min(1, len(file))]...)
	}
}

// resolveMode returns the mode of the rules read, and reports each file that contradicts it.
func (p *parser) resolveMode() Mode {
	hasPaths := slices.ContainsFunc(p.firstRules, entry.IsPath)
	hasResources := slices.ContainsFunc(p.firstRules, func(rule entry) bool { return !rule.IsPath() })
	for _, rule := range p.firstRules {
		switch at := rule.position(); {
		case p.mode == ModePath && !rule.IsPath():
			p.errorAt(at, "this file holds resource rules, but mode v1 takes only path rules; use mode v2, or mixed for both kinds")
		case p.mode == ModeResource && rule.IsPath():
			p.errorAt(at, "this file holds path rules, but mode v2 takes only resource rules; add the missing field, or use mode v1, or mixed for both kinds")
		case p.mode == "" && rule.IsPath() && hasResources:
			p.errorAt(at, "this file holds path rules, and another holds resource rules; add the missing field, or use mode mixed for both kinds")
		}
	}
	switch {
	case p.mode != "":
		return p.mode
	case hasPaths && !hasResources:
		return ModePath
	default:
		return ModeResource
	}
}

// UsesPaths reports whether path rules, and not resource rules, decide on a
// method that has a resolver or a declaration, or on one that has neither.
func (m Mode) UsesPaths(declared bool) bool { return m == ModePath || (m == ModeMixed && !declared) }
