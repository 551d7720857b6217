package analysis

import (
	"maps"
	"slices"
	"sync"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// Anyone is the subject of the row of public methods, which need no token.
const Anyone = "anyone"

// Row is everything that a caller with one subject may do.
type Row struct {
	Subject string `json:"subject"`
	// Roles are those that it inherits through links. Like every caller, it has role:unknown too.
	Roles []string `json:"roles,omitempty"`
	// Cells may be shared with other rows, and must not be modified.
	Cells []Cell `json:"cells"`
}

// Cell allows the requests that one of Allowed matches and none of Except does.
type Cell struct {
	// Method is set in a matrix by method. The path, type and action are then literal.
	Method  string  `json:"method,omitempty"`
	Path    string  `json:"path,omitempty"`
	Type    string  `json:"type,omitempty"`
	Action  string  `json:"action,omitempty"`
	Allowed []Entry `json:"allowed"`
	Except  []Entry `json:"except,omitempty"`
}

// Entry is the part of a cell that one rule matches, with that rule's position.
type Entry struct {
	Access
	source.Position
}

// Matrix says who may do what under the guard rules. It computes rows
// on demand, and is safe for concurrent use.
type Matrix struct {
	mu     sync.Mutex
	policy *guardIndex
	// own is set if the policy has a Casbin model of its own. The index then has only the mode.
	own      *ownView
	subjects []string
	// operations and governed are set in a matrix by method.
	operations []operation
	governed   map[*ruleIndex]*operationIndex
	public     []Cell
	// effective caches those of a subject's own allows that are neither redundant nor dead.
	effective map[*ruleIndex]map[subjectID][]*rule
	rowCache  rowCache
}

// NewMatrix returns the matrix of subjects against the types, or paths, and actions that rules name.
func NewMatrix(policy *casbin.Policy) *Matrix {
	g := newGuardIndex(policy, newSubjectTable())
	if own := custom.Of(policy); own != nil {
		v := newOwnView(own, new(stepBudget(DefaultMaxSteps)))
		return &Matrix{policy: g, own: v, subjects: subjectsOf(v)}
	}
	return &Matrix{
		policy: g, subjects: slices.Sorted(slices.Values(g.names)),
		effective: map[*ruleIndex]map[subjectID][]*rule{&g.resources: {}, &g.paths: {}},
	}
}

// NewMethodMatrix returns the matrix of subjects against methods: the given
// ones, and Postern's own if none are given or a rule names one.
func NewMethodMatrix(policy *casbin.Policy, given []Method) *Matrix {
	m := NewMatrix(policy)
	m.useMethods(methodsOf(given, m.policy))
	return m
}

func (m *Matrix) useMethods(methods []Method) {
	m.operations, m.governed = operationsOf(methods), map[*ruleIndex]*operationIndex{}
	for _, index := range m.policy.indexes() {
		m.governed[index] = m.policy.governed(m.operations, index)
	}
	for _, method := range methods {
		if method.public {
			m.public = append(m.public, Cell{Method: method.Path, Allowed: []Entry{{Access: Access{Path: method.Path, Action: method.pathAction, Dimensions: star}}}})
		}
	}
	if at, _ := slices.BinarySearch(m.subjects, Anyone); len(m.public) > 0 {
		m.subjects = slices.Insert(m.subjects, at, Anyone)
	}
}

// Subjects returns the names of the rows, sorted. The result must not be modified.
func (m *Matrix) Subjects() []string { return m.subjects }

// Sample says why the matrix is only a sample, or returns "" if it is exact. Each entry of
// a sample is one request that is allowed, and nothing is known of the requests that it lacks.
func (m *Matrix) Sample() string {
	if m.own == nil {
		return ""
	}
	return m.own.sample
}

// Reaching returns those of [Matrix.Subjects] that have or inherit an allow whose type or path passes a test.
func (m *Matrix) Reaching(wanted func(resource string) bool) []string {
	if m.own != nil {
		return m.ownReaching(wanted)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var subjects []subjectID
	for _, index := range m.policy.indexes() {
		for _, subject := range index.allows.subjects {
			if slices.ContainsFunc(index.allows.of(subject), func(r *rule) bool { return wanted(r.resource()) }) {
				subjects = append(subjects, subject)
			}
		}
	}
	heirs := reachable(m.policy.members, subjects...)
	if heirs.has(everyone) {
		return m.subjects
	}
	var names []string
	for _, name := range m.subjects {
		if s, named := m.policy.byName[name]; named && heirs.has(s) {
			names = append(names, name)
		}
	}
	return names
}

// Row returns the row of a subject. One that the policy does not name may do what role:unknown may.
// The only error is [ErrTooManySteps], for a row of more than [DefaultMaxSteps] under a model of the policy's own.
func (m *Matrix) Row(name string) (Row, error) {
	if name == Anyone {
		return Row{Subject: name, Cells: append([]Cell{}, m.public...)}, nil
	}
	if m.own != nil {
		return m.ownRow(name)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	own := m.policy.byName[name]
	closure := m.policy.closureOf(own)
	inherited := slices.DeleteFunc(slices.Clone(closure.allows.ids), func(s subjectID) bool { return s == own || s == everyone })
	return Row{Subject: name, Roles: m.policy.namesOf(inherited), Cells: m.rowCache.cells(m.policy, closure, m.cells)}, nil
}

func (m *Matrix) cells(closure closure) []Cell {
	cells := []Cell{}
	for _, index := range m.policy.indexes() {
		var allows []*rule
		for _, subject := range closure.allows.ids {
			allows = append(allows, m.effectiveAllows(index, subject)...)
		}
		slices.SortFunc(allows, byOrder)
		allows = index.effective(allows, closure)
		if m.governed == nil {
			cells = append(cells, cellsByType(index, allows, index.denies.rulesOf(closure.denies))...)
		} else {
			cells = append(cells, m.cellsByMethod(index, allows, index.denies.rulesOf(closure.denies))...)
		}
	}
	slices.SortStableFunc(cells, byColumn)
	return cells
}

// effectiveAllows returns a subject's own effective allows. They are cached, so that
// the redundant rules of a role are not examined again for each of its heirs.
func (m *Matrix) effectiveAllows(index *ruleIndex, subject subjectID) []*rule {
	allows, known := m.effective[index][subject]
	if own := index.allows.of(subject); !known && len(own) > 0 {
		allows = index.effective(slices.Clone(own), m.policy.closureOf(subject))
		m.effective[index][subject] = allows
	}
	return allows
}

// effective drops the allows that a deny or another allow of the same caller covers.
func (x *ruleIndex) effective(allows []*rule, closure closure) []*rule {
	return slices.DeleteFunc(allows, func(r *rule) bool {
		return x.denies.covers(r.region, closure.denies) || x.allows.all.covering(r.region, closure.allows, r.isSupersededBy) != nil
	})
}

func cellsByType(index *ruleIndex, allows []*rule, denies *callerRules) []Cell {
	columns := map[[firstKey]string][]*rule{}
	for _, r := range allows {
		column := [firstKey]string(r.region)
		columns[column] = append(columns[column], r)
	}
	var cells []Cell
	for column, allows := range columns {
		var within []*rule
		for deny := range denies.overlapping(commonRegion(column[:], allows)) {
			within = append(within, deny.withRegion(deny.intersection(column[:])))
		}
		cells = append(cells, newCell(allows, within, index.isPath))
	}
	return cells
}

func (m *Matrix) cellsByMethod(index *ruleIndex, allows []*rule, denies *callerRules) []Cell {
	columns := map[int][]*rule{}
	for _, r := range allows {
		for _, opIndex := range m.governed[index].matching(r.resource(), r.action()) {
			if projected := m.operations[opIndex].project(r); projected != nil {
				columns[opIndex] = append(columns[opIndex], projected)
			}
		}
	}
	var cells []Cell
	for _, opIndex := range slices.Sorted(maps.Keys(columns)) {
		o := m.operations[opIndex]
		var within tree
		for deny := range denies.overlapping(commonRegion(o.target(index.isPath), columns[opIndex])) {
			if projected := o.project(deny); projected != nil {
				within.rules = append(within.rules, projected)
			}
		}
		// A rule with key=* covers more here than it does in general.
		live := slices.DeleteFunc(widest(columns[opIndex]), func(r *rule) bool { return within.covering(r.region, nil, nil) != nil })
		if len(live) > 0 {
			cell := newCell(live, within.rules, false)
			cell.Method = o.Path
			cells = append(cells, cell)
		}
	}
	return cells
}

// commonRegion returns a resource and an action with the conditions that all the rules share.
func commonRegion(target region, rules []*rule) region {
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
