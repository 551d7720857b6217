package analysis

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Anyone is the subject of the row of public methods, which need no token.
const Anyone = "anyone"

// Row is all that a caller may do by being one subject.
type Row struct {
	Subject string `json:"subject"`
	// Roles are those that links give it. Like every caller, it has role:unknown too.
	Roles []string `json:"roles,omitempty"`
	// Cells may be shared with other rows, and must not be modified.
	Cells []Cell `json:"cells"`
}

// Cell allows the requests that one of Allowed matches and none of Except does.
type Cell struct {
	// Method is set in a matrix by method. The path, type and action are then no patterns.
	Method  string  `json:"method,omitempty"`
	Path    string  `json:"path,omitempty"`
	Type    string  `json:"type,omitempty"`
	Action  string  `json:"action,omitempty"`
	Allowed []Entry `json:"allowed"`
	Except  []Entry `json:"except,omitempty"`
}

// Entry is the part of a cell that one rule matches, and where that rule stands.
type Entry struct {
	Access
	source.Position
}

// Matrix says who may do what under the guard rules. It works out rows as they
// are asked for, and is safe for concurrent use.
type Matrix struct {
	mu       sync.Mutex
	guard    *guard
	subjects []string
	// operations and governed are set in a matrix by method.
	operations []operation
	governed   map[*rulebook]*operationIndex
	public     []Cell
	// telling remembers those of a subject's own allows that are not redundant or dead.
	telling map[*rulebook]map[subject][]*rule
	large   largeRows
}

// NewMatrix returns the matrix of subjects against the types, or paths, and actions that rules name.
func NewMatrix(snapshot *snapshot.Snapshot) *Matrix {
	g := newGuard(snapshot.Guard, newRoster())
	return &Matrix{
		guard: g, subjects: slices.Sorted(slices.Values(g.names)),
		telling: map[*rulebook]map[subject][]*rule{&g.resources: {}, &g.paths: {}},
	}
}

// NewMethodMatrix returns the matrix of subjects against methods: the given
// ones, and Postern's own if none are given or a rule names one.
func NewMethodMatrix(snapshot *snapshot.Snapshot, given []Method) *Matrix {
	m := NewMatrix(snapshot)
	methods := methodsOf(given, m.guard)
	m.operations, m.governed = operationsOf(methods), map[*rulebook]*operationIndex{}
	for _, book := range m.guard.books() {
		m.governed[book] = m.guard.governed(m.operations, book)
	}
	for _, method := range methods {
		if method.public {
			m.public = append(m.public, Cell{Method: method.Path, Allowed: []Entry{{Access: Access{Path: method.Path, Action: method.pathAction, Dimensions: star}}}})
		}
	}
	if at, _ := slices.BinarySearch(m.subjects, Anyone); len(m.public) > 0 {
		m.subjects = slices.Insert(m.subjects, at, Anyone)
	}
	return m
}

// Page returns the rows of up to so many subjects, by name, that come after one,
// or from the start after "". Unless it is empty, next is where to go on after.
func (m *Matrix) Page(after string, size int) (rows []Row, next string) {
	start, found := slices.BinarySearch(m.subjects, after)
	if found {
		start++
	}
	page := m.subjects[start:][:min(max(size, 1), len(m.subjects)-start)]
	for _, name := range page {
		rows = append(rows, m.Row(name))
	}
	if start+len(page) < len(m.subjects) {
		next = page[len(page)-1]
	}
	return rows, next
}

// Subjects returns the names of the rows, sorted. The result must not be modified.
func (m *Matrix) Subjects() []string { return m.subjects }

// Reaching returns those of [Matrix.Subjects] that have or inherit an allow whose type or path is wanted.
func (m *Matrix) Reaching(wanted func(resource string) bool) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var holders []subject
	for _, book := range m.guard.books() {
		for _, holder := range book.allows.holders {
			if slices.ContainsFunc(book.allows.of(holder), func(r *rule) bool { return wanted(r.resource()) }) {
				holders = append(holders, holder)
			}
		}
	}
	heirs := reach(m.guard.members, holders...)
	if heirs.has(everyone) {
		return m.subjects
	}
	var names []string
	for _, name := range m.subjects {
		if s, named := m.guard.numbers[name]; named && heirs.has(s) {
			names = append(names, name)
		}
	}
	return names
}

// Row returns the row of a subject. One that the policy does not name may do what role:unknown may.
func (m *Matrix) Row(name string) Row {
	if name == Anyone {
		return Row{Subject: name, Cells: append([]Cell{}, m.public...)}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	own := m.guard.numbers[name]
	held := m.guard.heldBy(own)
	inherited := slices.DeleteFunc(slices.Clone(held.subjects), func(s subject) bool { return s == own || s == everyone })
	return Row{Subject: name, Roles: m.guard.namesOf(inherited), Cells: m.large.cells(m.guard, held, m.cells)}
}

func (m *Matrix) cells(held *closure) []Cell {
	cells := []Cell{}
	for _, book := range m.guard.books() {
		var allows []*rule
		for _, holder := range held.subjects {
			allows = append(allows, m.tellingAllows(book, holder)...)
		}
		slices.SortFunc(allows, byOrder)
		if allows = book.telling(allows, held); m.governed == nil {
			cells = append(cells, cellsByType(book, allows, book.denies.heldBy(held))...)
		} else {
			cells = append(cells, m.cellsByMethod(book, allows, book.denies.heldBy(held))...)
		}
	}
	slices.SortStableFunc(cells, func(a, b Cell) int {
		return cmp.Or(strings.Compare(a.Method, b.Method), strings.Compare(a.Path, b.Path), strings.Compare(a.Type, b.Type), strings.Compare(a.Action, b.Action))
	})
	return cells
}

// tellingAllows spares each heir of a role the rules that add nothing to it.
func (m *Matrix) tellingAllows(book *rulebook, holder subject) []*rule {
	allows, known := m.telling[book][holder]
	if own := book.allows.of(holder); !known && len(own) > 0 {
		allows = book.telling(slices.Clone(own), m.guard.heldBy(holder))
		m.telling[book][holder] = allows
	}
	return allows
}

// telling drops the allows that, for a caller, a deny or another allow covers.
func (b *rulebook) telling(allows []*rule, held *closure) []*rule {
	return slices.DeleteFunc(allows, func(r *rule) bool {
		return b.denies.covers(r.region, held) || b.allows.all.covering(r.region, held, r.yieldsTo) != nil
	})
}

func cellsByType(book *rulebook, allows []*rule, denies *holding) []Cell {
	columns := map[[firstKey]string][]*rule{}
	for _, r := range allows {
		column := [firstKey]string(r.region)
		columns[column] = append(columns[column], r)
	}
	var cells []Cell
	for column, allows := range columns {
		var within []*rule
		for deny := range denies.overlapping(around(column[:], allows)) {
			within = append(within, deny.over(deny.meet(column[:])))
		}
		cells = append(cells, newCell(allows, within, book.isPath))
	}
	return cells
}

func (m *Matrix) cellsByMethod(book *rulebook, allows []*rule, denies *holding) []Cell {
	columns := map[int][]*rule{}
	for _, r := range allows {
		for _, place := range m.governed[book].matching(r.resource(), r.action()) {
			if projected := m.operations[place].project(r); projected != nil {
				columns[place] = append(columns[place], projected)
			}
		}
	}
	var cells []Cell
	for _, place := range slices.Sorted(maps.Keys(columns)) {
		o := m.operations[place]
		var within tree
		for deny := range denies.overlapping(around(o.target(book.isPath), columns[place])) {
			if projected := o.project(deny); projected != nil {
				within.rules = append(within.rules, projected)
			}
		}
		// A rule with key=* covers more here than it does in general.
		live := slices.DeleteFunc(widest(columns[place]), func(r *rule) bool { return within.covering(r.region, nil, nil) != nil })
		if len(live) > 0 {
			cell := newCell(live, within.rules, false)
			cell.Method = o.Path
			cells = append(cells, cell)
		}
	}
	return cells
}

// around returns a resource and an action with the conditions that all the rules share.
func around(target region, rules []*rule) region {
	shared := slices.Clone(target)
	for key, value := range rules[0].conditions {
		if !slices.ContainsFunc(rules, func(r *rule) bool { return r.value(key) != value }) {
			shared = append(shared, key, value)
		}
	}
	return shared
}

// newCell takes allows that share their resource and action, and denies within those.
func newCell(allows, denies []*rule, isPath bool) Cell {
	column := allows[0].access(isPath)
	cell := Cell{Path: column.Path, Type: column.Type, Action: column.Action}
	for _, r := range allows {
		cell.Allowed = append(cell.Allowed, Entry{r.access(isPath), positionOf(r.source)})
	}
	allowed := tree{rules: allows}
	for _, r := range widest(slices.SortedFunc(slices.Values(denies), byOrder)) {
		if allowed.overlaps(r.region) {
			cell.Except = append(cell.Except, Entry{r.access(isPath), positionOf(r.source)})
		}
	}
	return cell
}
