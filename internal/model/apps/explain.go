package apps

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
)

// pathOf leads from the subject, through the rule, to the resource.
func (s *Subject) pathOf(m match, target *resource, resourceName string) []string {
	path := []string{s.who.Principal}
	if m.via.group != nil && m.via.group != m.via.holder {
		path = append(path, m.via.group.node.String())
	}
	if m.via.holder == nil {
		path = append(path, "everyone")
	} else if m.via != s.routes[0] {
		path = append(path, m.via.holder.node.String())
	}
	effect := allow
	if m.denies {
		effect = deny
	}
	path = append(path, fmt.Sprintf("%s (%s, priority %d)", m.node, effect, m.priority))
	switch {
	case m.targets[target.node]:
	case m.targets[target.application]:
		path = append(path, target.application.String())
	default:
		path = append(path, node{tenantNode, s.tenantName}.String())
	}
	return append(path, node{resourceNode, resourceName}.String())
}

// nearMiss is an ALLOW with what it lacks. With nothing lacking, its condition stood in the way.
type nearMiss struct {
	*rule

	lacks []string
}

// nearest returns those ALLOWs of the subject or the resource that lack the least.
func (s *Subject) nearest(question *Question, target *resource) []decision.Miss {
	var best []nearMiss
	consider := func(r *rule) {
		if r.denies {
			return
		}
		miss := nearMiss{r, s.lacks(r, question.Action, target)}
		at, repeated := slices.BinarySearchFunc(best, miss, func(a, b nearMiss) int {
			return cmp.Or(cmp.Compare(len(a.lacks), len(b.lacks)), precedence(a.rule, b.rule))
		})
		if !repeated {
			best = slices.Insert(best, at, miss)[:min(len(best)+1, model.MaxNearest)]
		}
	}
	for r := range s.rules() {
		consider(r)
	}
	for r := range s.tenant.covering(target) {
		consider(r)
	}
	var misses []decision.Miss
	for _, miss := range best {
		missed := strings.Join(miss.lacks, "; ")
		if missed == "" {
			missed = "its condition is false"
			if _, fault := miss.condition.holds(s.factsOf(question, target)); fault != nil {
				missed = fmt.Sprintf("its condition could not be evaluated: %.200v", fault)
			}
		}
		misses = append(misses, decision.Miss{Rule: miss.name, Object: miss.object(), Missed: missed})
	}
	return misses
}

func (s *Subject) lacks(r *rule, action string, target *resource) []string {
	var lacks []string
	if _, held := s.routeTo(r); !held {
		lacks = append(lacks, "it is not assigned to the subject")
	}
	if !r.names(action) {
		lacks = append(lacks, "it does not list the action")
	}
	if len(r.targets) == 0 {
		lacks = append(lacks, "it is a draft")
	} else if !r.covers(target) {
		lacks = append(lacks, "it is not linked to the resource")
	}
	return lacks
}
