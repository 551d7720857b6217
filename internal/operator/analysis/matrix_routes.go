package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
)

// RouteMatrix says who may use each of the gateway's routes. A cell's method is the route's pattern.
type RouteMatrix struct {
	sets []routedRules
	// fixed has the rows that no guard rule decides: that of [Anyone], and one in
	// parentheses for each other model and each rule set that is not there.
	fixed map[string][]Cell
}

// routedRules is a rule set with its routes.
type routedRules struct {
	byRoute *Matrix
	// open has the routes whose resource or action a client chooses. They show the cells of byType that they reach.
	open   []Method
	byType *Matrix
	// filePrefix names the set, if its files are within an object.
	filePrefix string
}

// NewRouteMatrix returns the matrix of subjects against routes, each under the rules that it names.
func NewRouteMatrix(snapshot *snapshot.Snapshot) *RouteMatrix {
	m, routes := &RouteMatrix{fixed: map[string][]Cell{}}, snapshot.Routes.Routes()
	for _, route := range routes {
		subject, resource := decider(route)
		if subject == "" && guard.RuleSetOf(snapshot.Policies, route.GetRuleSet()) == nil && route.GetRuleSet() != "" {
			subject = "(rule set " + route.GetRuleSet() + ")"
		}
		if subject != "" {
			entry := Entry{Access{Type: resource, Action: route.GetAction(), Dimensions: star}, snapshot.Positions.Of(route.ID())}
			m.fixed[subject] = append(m.fixed[subject], Cell{Method: route.GetMatch(), Type: resource, Action: entry.Action, Allowed: []Entry{entry}})
		}
	}
	bySet := routeMethods(routes)
	for _, name := range slices.Sorted(maps.Keys(bySet)) {
		if rules, refusal := guard.RulesOf(snapshot.Policies, name); refusal == nil {
			set := newRoutedRules(rules, bySet[name])
			if name != "" && snapshot.Mounted[name] == nil {
				set.filePrefix = name + ":"
			}
			m.sets = append(m.sets, set)
		}
	}
	return m
}

// decider returns the row of a route that guard rules do not decide, or else "", and the route's resource.
func decider(route *gateway.Route) (subject, resource string) {
	switch {
	case route.GetPublic():
		return Anyone, ""
	case route.GetObject() != "":
		return "(relations)", route.GetObject()
	case route.GetFrn() != "":
		return "(iam)", route.GetFrn()
	case route.GetApp() != nil:
		return "(apps)", route.GetApp().GetTenant() + "/" + route.GetApp().GetName()
	case len(route.GetAttributes()) > 0:
		return "(abac)", strings.Join(route.GetAttributes(), " ")
	default:
		return "", route.GetResourceType()
	}
}

func newRoutedRules(rules *casbin.Policy, routes []Method) routedRules {
	set := routedRules{byRoute: NewMatrix(rules)}
	var closed []Method
	for _, route := range routes {
		if route.isOpen() {
			set.open = append(set.open, route)
		} else {
			closed = append(closed, route)
		}
	}
	set.byRoute.useMethods(closed)
	if len(set.open) > 0 {
		set.byType = NewMatrix(rules)
	}
	return set
}

// Subjects is as [Matrix.Subjects].
func (m *RouteMatrix) Subjects() []string {
	subjects := slices.Collect(maps.Keys(m.fixed))
	for _, set := range m.sets {
		subjects = append(subjects, set.byRoute.Subjects()...)
	}
	slices.Sort(subjects)
	return slices.Compact(subjects)
}

// Sample is as [Matrix.Sample].
func (m *RouteMatrix) Sample() (why string) {
	for _, set := range m.sets {
		why = cmp.Or(why, set.byRoute.Sample())
	}
	return why
}

// Row is as [Matrix.Row].
func (m *RouteMatrix) Row(subject string) (Row, error) {
	if cells, isFixed := m.fixed[subject]; isFixed {
		return Row{Subject: subject, Cells: cells}, nil
	}
	whole := Row{Subject: subject, Cells: []Cell{}}
	for _, set := range m.sets {
		row, err := set.row(subject)
		if err != nil {
			return row, err
		}
		whole.Roles, whole.Cells = append(whole.Roles, row.Roles...), append(whole.Cells, row.Cells...)
	}
	whole.Roles = slices.Compact(slices.Sorted(slices.Values(whole.Roles)))
	slices.SortStableFunc(whole.Cells, byColumn)
	return whole, nil
}

func (r routedRules) row(subject string) (Row, error) {
	row, err := r.byRoute.Row(subject)
	row.Cells = slices.Clone(row.Cells)
	if err == nil && r.byType != nil {
		var byType Row
		byType, err = r.byType.Row(subject)
		for _, route := range r.open {
			for _, cell := range byType.Cells {
				if slices.ContainsFunc(route.needs, region{cmp.Or(cell.Type, cell.Path), cell.Action}.overlaps) {
					cell.Method = route.Path
					row.Cells = append(row.Cells, cell)
				}
			}
		}
	}
	for i, cell := range row.Cells {
		row.Cells[i].Allowed, row.Cells[i].Except = r.located(cell.Allowed), r.located(cell.Except)
	}
	return row, err
}

func (r routedRules) located(entries []Entry) []Entry {
	entries = slices.Clone(entries)
	for i := range entries {
		entries[i].File = r.filePrefix + entries[i].File
	}
	return entries
}
