// Package analysis shows operators what a policy means: what is likely wrong
// with it, who may do what, and who gains or loses by an edit. Everything is a
// function of policies that returns data.
//
// The analysis of built-in guard rules rests on one fact. Each rule has a minimal request, which
// has a value that no rule names in place of each star, and only the rule's own dimensions.
// Any rule that matches this request matches everything that the first rule does. So rules
// are compared with rules, through an index, and requests are never enumerated. Rules with
// a Casbin model of their own are asked instead, about one request of each class: see partition.go.
package analysis

import (
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Access is a set of requests, written as in a rule. It has a Path or a Type.
type Access struct {
	Path   string `json:"path,omitempty"`
	Type   string `json:"type,omitempty"`
	Action string `json:"action"`
	// Dimensions is "*" or conditions, in the order of their keys.
	Dimensions string `json:"dimensions"`
}

// Line is a line of a guard file.
type Line struct {
	source.Position

	Text string `json:"text"`
}

func lineOfRule(rule *casbin.Rule) Line { return Line{positionOf(rule), rule.String()} }

func lineOfLink(link *casbin.Link) Line {
	return Line{source.Position{File: link.File, Line: link.Line}, link.String()}
}

func positionOf(rule *casbin.Rule) source.Position {
	return source.Position{File: rule.File, Line: rule.Line}
}
