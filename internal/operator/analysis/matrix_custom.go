package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// This file has the matrix of a policy with a Casbin model of its own.

func subjectsOf(v *ownView) []string {
	var subjects []string
	for _, name := range v.names() {
		subjects = append(subjects, subjectFor(name, v.policy.IsRole(name)))
	}
	slices.Sort(subjects)
	return slices.Compact(subjects)
}

// ownReaching returns the subjects that have an allow for a resource that passes a test, and those that are not known not to.
func (m *Matrix) ownReaching(wanted func(resource string) bool) []string {
	steps, isWanted := stepBudget(DefaultMaxSteps), map[*choice]bool{}
	reaches := func(b *box) bool {
		choices := b.on(resourceAxis)
		if choices == nil || !b.allows {
			return b.allows && (wanted(star) || wanted(otherWord))
		}
		// Many boxes share one long list.
		if _, isKnown := isWanted[&choices[0]]; !isKnown {
			isWanted[&choices[0]] = slices.ContainsFunc(choices, func(c choice) bool { return wanted(c.pattern) })
		}
		return isWanted[&choices[0]]
	}
	return slices.DeleteFunc(slices.Clone(m.subjects), func(subject string) bool {
		return steps >= 0 && !slices.ContainsFunc(m.own.boxes([]string{subject}, &steps), reaches) && steps >= 0
	})
}

func (m *Matrix) ownRow(subject string) (Row, error) {
	row, steps := Row{Subject: subject, Cells: []Cell{}}, stepBudget(DefaultMaxSteps)
	roles := map[string]bool{}
	for _, role := range m.own.inherited(subject) {
		roles[role.String()] = true
	}
	row.Roles = slices.Sorted(maps.Keys(roles))
	boxes := m.own.boxes([]string{subject}, &steps)
	if m.governed == nil {
		row.Cells = m.appendOwnCells(row.Cells, subject, boxes, nil, &steps)
	}
	for i := range m.operations {
		row.Cells = m.appendOwnCells(row.Cells, subject, boxes, &m.operations[i], &steps)
	}
	if steps < 0 {
		return Row{Subject: subject, Roles: row.Roles}, ErrTooManySteps
	}
	slices.SortStableFunc(row.Cells, byColumn)
	return row, nil
}

// appendOwnCells adds the cells of one operation, or with nil those of all requests.
func (m *Matrix) appendOwnCells(cells []Cell, subject string, boxes []*box, o *operation, steps *stepBudget) []Cell {
	p := &partition{steps: steps, isSample: m.own.sample != "", matters: func(b *box) bool { return b.allows }}
	isPath, method := m.policy.mode == casbin.ModePath, ""
	if o != nil {
		isPath, method = m.policy.mode.UsesPaths(o.declared), o.Path
		p.confine(*o, isPath)
	}
	if !p.divide(boxes) {
		return cells
	}
	for _, final := range p.finals {
		final.answers[0] = m.own.decide([]string{subject}, final.request, isPath)
		final.isWanted = final.answers[0].allowed
	}
	for _, patch := range p.patches() {
		entry := Entry{patch.region.access(isPath), patch.answers[0].line.Position}
		cell := Cell{Method: method, Path: entry.Path, Type: entry.Type, Action: entry.Action, Allowed: []Entry{entry}}
		for _, other := range patch.except {
			cell.Except = append(cell.Except, Entry{other.region.access(isPath), other.answers[0].line.Position})
		}
		// An exception belongs to one entry alone, as another may allow a part of it again.
		if last := len(cells) - 1; last >= 0 && byColumn(cells[last], cell) == 0 && cells[last].Except == nil && cell.Except == nil {
			cells[last].Allowed = append(cells[last].Allowed, entry)
		} else {
			cells = append(cells, cell)
		}
	}
	return cells
}

func byColumn(a, b Cell) int {
	return cmp.Or(strings.Compare(a.Method, b.Method), strings.Compare(a.Path, b.Path), strings.Compare(a.Type, b.Type), strings.Compare(a.Action, b.Action))
}

// HasOwnModel reports whether a policy has a Casbin model of its own.
func HasOwnModel(policy *casbin.Policy) bool { return custom.Of(policy) != nil }
