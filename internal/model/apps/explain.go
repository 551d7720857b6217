package apps

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func (s *tenantSubject) objectOf(kind *catalog.Kind, n node) decision.Object {
	return decision.Object{Kind: kind.Name, Key: Key(s.tenantName, n.name)}
}

// stepOf names a role or a group, if the viewer sees it.
func (s *tenantSubject) stepOf(question *model.Question, through *assignee) string {
	kind := RoleKind
	if through.node.kind == groupNode {
		kind = GroupKind
	}
	if !question.Sees(s.objectOf(kind, through.node)) {
		return fmt.Sprintf("a %s that you may not read", through.node.kind)
	}
	return through.node.String()
}

// pathOf leads from the subject, through the rule, to the resource.
func (s *tenantSubject) pathOf(m match, vars *activation) []string {
	path, target := []string{s.subject.Principal}, vars.target
	if m.via.group != nil && m.via.group != m.via.assignee {
		path = append(path, s.stepOf(vars.question, m.via.group))
	}
	if m.via.assignee == nil {
		path = append(path, "everyone")
	} else if m.via != s.routes[0] {
		path = append(path, s.stepOf(vars.question, m.via.assignee))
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
	return append(path, node{resourceNode, vars.asked.Name()}.String())
}

// nearMiss is an ALLOW with the reasons why it does not apply. If there are none, its condition failed.
type nearMiss struct {
	*rule

	unmet []string
}

// nearest returns the ALLOWs of the subject or the resource that came closest to applying.
func (s *tenantSubject) nearest(vars *activation) []decision.Miss {
	var best []nearMiss
	consider := func(r *rule) {
		if r.denies {
			return
		}
		miss := nearMiss{r, s.unmet(r, vars.question.Action, vars.target)}
		at, repeated := slices.BinarySearchFunc(best, miss, func(a, b nearMiss) int {
			return cmp.Or(cmp.Compare(len(a.unmet), len(b.unmet)), precedence(a.rule, b.rule))
		})
		if !repeated && at < model.MaxNearest && vars.question.Sees(r.object()) {
			best = slices.Insert(best, at, miss)[:min(len(best)+1, model.MaxNearest)]
		}
	}
	for r := range s.rules() {
		consider(r)
	}
	for r := range s.tenant.rulesCovering(vars.target) {
		consider(r)
	}
	var misses []decision.Miss
	for _, miss := range best {
		missed := strings.Join(miss.unmet, "; ")
		if missed == "" {
			missed = "its condition is false"
			if _, err := miss.condition.holds(vars); err != nil {
				missed = fmt.Sprintf("its condition could not be evaluated: %.200v", err)
			}
		}
		misses = append(misses, decision.Miss{Rule: miss.name, Object: miss.object(), Missed: missed})
	}
	return misses
}

func (s *tenantSubject) unmet(r *rule, action string, target *resource) []string {
	var unmet []string
	if _, assigned := s.routeTo(r); !assigned {
		unmet = append(unmet, "it is not assigned to the subject")
	}
	if !r.hasAction(action) {
		unmet = append(unmet, "it does not list the action")
	}
	if len(r.targets) == 0 {
		unmet = append(unmet, "it is a draft")
	} else if !r.covers(target) {
		unmet = append(unmet, "it is not linked to the resource")
	}
	return unmet
}
