package analysis_test

import (
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

func rowAllows(row analysis.Row, method string, r request) bool {
	has := func(entries []analysis.Entry) bool {
		return slices.ContainsFunc(entries, func(entry analysis.Entry) bool { return matches(entry.Access, r) })
	}
	return slices.ContainsFunc(row.Cells, func(cell analysis.Cell) bool { return cell.Method == method && has(cell.Allowed) && !has(cell.Except) })
}

func TestMatrixAgreesWithEnforce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		snapshot := p.load(t)
		matrix := analysis.NewMatrix(snapshot.Guard)
		for _, subject := range []string{"role:a", pick(p, callers...), "user:unnamed"} {
			row, subjects := rowOf(t, matrix, subject), []string{subject, "role:unknown"}
			for _, r := range allRequests {
				want := snapshot.Guard.Enforce(subjects, r.Request)
				if r.isPath {
					want = snapshot.Guard.EnforcePath(subjects, r.ResourceType, r.Action)
				}
				if rowAllows(row, "", r) != want.Allowed {
					t.Fatalf("%+v: Enforce gives %+v, unlike %+v in %s", r, want, row, p)
				}
			}
			for _, cell := range row.Cells {
				for _, entry := range cell.Allowed {
					alone := analysis.Row{Cells: []analysis.Cell{{Allowed: []analysis.Entry{entry}, Except: cell.Except}}}
					if !slices.ContainsFunc(allRequests, func(r request) bool { return rowAllows(alone, "", r) }) {
						t.Fatalf("%+v allows %s nothing in %s", entry, subject, p)
					}
				}
			}
		}
	})
}

func TestMethodMatrixAgreesWithEnforce(t *testing.T) {
	t.Parallel()
	methods := methodsOf(t, shop...)
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		snapshot := p.load(t)
		matrix := analysis.NewMethodMatrix(snapshot.Guard, methods)
		for _, subject := range callers {
			row, allows := rowOf(t, matrix, subject), oracle(snapshot, subject)
			for _, r := range shop {
				ever := false
				for _, dimensions := range rows(r.keys, "other", "a&b", "z") {
					asked, need := callOf(p.mode, r, dimensions)
					ever = ever || allows(asked)
					if rowAllows(row, r.path(), need) != allows(asked) {
						t.Fatalf("%s %+v: Enforce gives %v, unlike %+v in %s", r.name, asked, allows(asked), row, p)
					}
				}
				if ever != slices.ContainsFunc(row.Cells, func(cell analysis.Cell) bool { return cell.Method == r.path() }) {
					t.Fatalf("%s has a cell that allows nothing: %+v in %s", r.name, row, p)
				}
			}
		}
	})
}

func TestMatrixListsSubjectsWithTheirRoles(t *testing.T) {
	t.Parallel()
	snapshot, _ := compile(t, "", "p.csv", "p, role:b, t, read, *, allow\ng, user:c, role:a\ng, role:a, role:b")
	matrix := analysis.NewMethodMatrix(snapshot.Guard, methodsOf(t, rpc{name: "Ping"}))
	var got [][]string
	for _, subject := range matrix.Subjects() {
		row := rowOf(t, matrix, subject)
		got = append(got, append([]string{row.Subject}, row.Roles...))
	}
	want := [][]string{{"anyone"}, {"role:a", "role:b"}, {"role:b"}, {"role:unknown"}, {"user:c", "role:a", "role:b"}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestMatrixKnowsWhatPosternsResolversNeed(t *testing.T) {
	t.Parallel()
	snapshot, _ := compile(t, "")
	matrix := analysis.NewMethodMatrix(snapshot.Guard, nil)
	for _, test := range []struct {
		subject, method, resourceType, action string
		want                                  bool
	}{
		{"role:standard", "/postern.v1.PolicyService/List", "policy.attribute", "read", true},
		{"role:standard", "/postern.v1.PolicyService/List", "entity.directory", "read", false},
		{"role:standard", "/authorization.v2.AuthorizationService/GetDecision", "authorization.decision", "explain", false},
		{"role:admin", "/authorization.v2.AuthorizationService/GetDecision", "authorization.decision", "explain", true},
		{"role:admin", "/postern.v1.PolicyService/Apply", "policy.attribute", "unsafe", true},
		{"role:admin", "/postern.v1.PolicyService/Apply", "policy.revision", "write", false},
	} {
		got := slices.ContainsFunc(rowOf(t, matrix, test.subject).Cells, func(cell analysis.Cell) bool {
			return cell.Method == test.method && cell.Type == test.resourceType && cell.Action == test.action
		})
		if got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}
