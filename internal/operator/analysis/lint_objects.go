package analysis

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// ObjectFinding is a finding about an object.
type ObjectFinding struct {
	Finding

	// Objects are all the objects that the finding reveals something about.
	Objects []catalog.ID
}

// LintObjects is the part of [Lint] that is about objects, with the given warnings about them.
func LintObjects(snapshot *snapshot.Snapshot, warnings catalog.Findings) []ObjectFinding {
	var findings []ObjectFinding
	for _, warning := range warnings {
		findings = append(findings, ObjectFinding{findingOfWarning(warning.Problem()), append([]catalog.ID{warning.ID}, warning.Others...)})
	}
	findings = append(findings, lintObjects(snapshot)...)
	slices.SortFunc(findings, func(a, b ObjectFinding) int {
		return cmp.Or(byPosition(a.Finding, b.Finding), strings.Compare(a.Message, b.Message))
	})
	return findings
}

// StoredWarnings checks the objects again, since a store keeps no warnings.
func StoredWarnings(snapshot *snapshot.Snapshot) catalog.Findings {
	var warnings catalog.Findings
	for _, kind := range models.Kinds {
		for key, object := range snapshot.Catalog.All(kind.Name) {
			checked := kind.Check(object)
			if kind.CheckAmong != nil {
				kind.CheckAmong(snapshot.Catalog, object, &checked)
			}
			for _, diagnostic := range slices.Concat(checked.Errors, checked.Warnings, checked.Unmet(snapshot.Catalog)) {
				warnings = append(warnings, catalog.Finding{ID: catalog.ID{Kind: kind.Name, Key: key}, Field: diagnostic.Field, Message: diagnostic.Message})
			}
		}
	}
	return snapshot.FilterWarnings(warnings)
}

// lintObjects examines the models other than the guard, and the routes.
func lintObjects(snapshot *snapshot.Snapshot) []ObjectFinding {
	findings := lintRoutes(snapshot)
	for id, policy := range objectsOf[*posternv1.Apps_Policy](snapshot, apps.PolicyKind) {
		if apps.IsDraft(policy) && !policy.GetDeleted() {
			findings = append(findings, ObjectFinding{Objects: []catalog.ID{id}, Finding: Finding{
				Check: DraftPolicy, Severity: Note, Position: snapshot.Positions.Of(id),
				Message: fmt.Sprintf("%s is a draft: it is linked to nothing, so its %s never applies", id, policy.GetEffect()),
				Fix:     "give it applications, resources or tenant_wide, or remove it",
			}})
		}
	}
	scpPolicies := scpCheck{objects: snapshot.Catalog, cache: map[string]bool{}}
	check := func(id catalog.ID, scps []string) {
		if scpPolicies.allowSomething(scps) {
			return
		}
		objects := []catalog.ID{id}
		for _, name := range scps {
			objects = append(objects, catalog.ID{Kind: iam.PolicyKind.Name, Key: name})
		}
		findings = append(findings, ObjectFinding{Objects: objects, Finding: Finding{
			Check: SCPsAllowNothing, Severity: Warning, Position: snapshot.Positions.Of(id),
			Message: fmt.Sprintf("the SCPs of %s allow nothing, so no identity policy can allow its principals anything", id),
			Fix:     "list under scps a policy with an Allow that none of them denies",
		}})
	}
	for id, organization := range objectsOf[*posternv1.Iam_Organization](snapshot, iam.OrganizationKind) {
		check(id, organization.GetScps())
	}
	for id, account := range objectsOf[*posternv1.Iam_Account](snapshot, iam.AccountKind) {
		if len(account.GetScps()) > 0 {
			check(id, account.GetScps())
		}
	}
	return findings
}

// objectsOf yields the objects of a kind, by key.
func objectsOf[M any](snapshot *snapshot.Snapshot, kind *catalog.Kind) iter.Seq2[catalog.ID, M] {
	return func(yield func(catalog.ID, M) bool) {
		objects := maps.Collect(snapshot.Catalog.All(kind.Name))
		for _, key := range slices.Sorted(maps.Keys(objects)) {
			if object, ok := objects[key].(M); ok && !yield(catalog.ID{Kind: kind.Name, Key: key}, object) {
				return
			}
		}
	}
}

// scpCheck caches its results, since many accounts have the same SCPs.
type scpCheck struct {
	objects catalog.Catalog
	cache   map[string]bool
}

// allowSomething is false if every Allow of the policies is covered by a Deny without conditions.
func (c scpCheck) allowSomething(names []string) bool {
	key := strings.Join(names, "\n")
	allowed, known := c.cache[key]
	if !known {
		allows, denies := c.statements(names)
		allowed = slices.ContainsFunc(allows, func(allow statement) bool { return allow.allowsDespite(denies) })
		c.cache[key] = allowed
	}
	return allowed
}

type statement struct {
	actions   []string
	resources []iam.FRN
}

func (c scpCheck) statements(names []string) (allows, denies []statement) {
	for _, name := range names {
		object, _ := c.objects.Get(catalog.ID{Kind: iam.PolicyKind.Name, Key: name})
		policy, _ := object.(*posternv1.Iam_Policy)
		for _, value := range elementsOf(policy.GetDocument().GetStructValue().GetFields()["Statement"]) {
			fields := value.GetStructValue().GetFields()
			if fields["Effect"].GetStringValue() == "Allow" {
				allows = append(allows, statementOf(fields))
			} else if len(fields["Condition"].GetStructValue().GetFields()) == 0 {
				denies = append(denies, statementOf(fields))
			}
		}
	}
	return allows, denies
}

// statementOf reads a statement that has passed its checks.
func statementOf(fields map[string]*structpb.Value) (s statement) {
	for _, action := range elementsOf(fields["Action"]) {
		s.actions = append(s.actions, action.GetStringValue())
	}
	for _, resource := range elementsOf(fields["Resource"]) {
		text := resource.GetStringValue()
		if text == star {
			text = "frn:*:*:**"
		}
		pattern, _ := iam.ParseFRN(text)
		s.resources = append(s.resources, pattern)
	}
	return s
}

func elementsOf(oneOrMany *structpb.Value) []*structpb.Value {
	if list := oneOrMany.GetListValue(); list != nil {
		return list.GetValues()
	}
	return []*structpb.Value{oneOrMany}
}

func (s statement) allowsDespite(denies []statement) bool {
	for _, action := range s.actions {
		var denied []iam.FRN
		for _, deny := range denies {
			if slices.ContainsFunc(deny.actions, func(pattern string) bool { return includes(pattern, action) }) {
				denied = append(denied, deny.resources...)
			}
		}
		for _, resource := range s.resources {
			if !slices.ContainsFunc(denied, func(pattern iam.FRN) bool { return pattern.Covers(resource) }) {
				return true
			}
		}
	}
	return false
}
