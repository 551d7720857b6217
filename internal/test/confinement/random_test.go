package confinement_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
)

var (
	seed     = flag.Uint64("confinement.seed", 1, "the seed of the random writes")
	attempts = flag.Int("confinement.attempts", 400, "how many random writes to attempt in each model")
)

// rivalWrites is how many writes of other administrators are tried before and after each one.
const rivalWrites = 6

// administrator is a role, with the scopes that its rules confine it to.
type administrator struct {
	role   string
	scopes []string
}

func (a administrator) has(scope string) bool { return slices.Contains(a.scopes, scope) }

// probe is a question about a resource that lies in a scope.
type probe struct{ scope, subject, action, resource string }

// write puts one object, or deletes it if there is no YAML.
type write struct {
	by              administrator
	kind, key, yaml string
	// scope is the one that the object is put in.
	scope string
}

func (w write) String() string {
	return fmt.Sprintf("%s writes %s %s %s", w.by.role, w.kind, w.key, strings.TrimSpace(w.yaml+" "))
}

// world is one model, with its administrators.
type world struct {
	rules, objects string
	administrators []administrator
	probes         []probe
	// draw returns a write into a scope, which need not be valid.
	draw func(r dice, by administrator, scope string) write
	// The rest may be nil. Reaches reports whether an administrator has a say over a probe outside its
	// scopes, and holds whether it has the name that a write needs. Note follows the writes for them.
	reaches func(by administrator, asked probe) bool
	holds   func(by administrator, rival write) bool
	note    func(made write)
}

type dice struct{ *rand.Rand }

func (d dice) one(choices ...string) string { return choices[d.IntN(len(choices))] }

// some returns a list in YAML.
func (d dice) some(choices ...string) string {
	return "[" + strings.Join(slices.DeleteFunc(slices.Clone(choices), func(string) bool { return d.IntN(len(choices)+1) > 0 }), ", ") + "]"
}

// sometimes returns the text one time in four.
func (d dice) sometimes(text string) string { return d.one(text, "", "", "") }

// No write changes a decision outside its administrator's scopes. Nor does it make a write fail that an
// administrator of other scopes could make until then, unless it takes the name of that write's object.
func TestRandomWritesStayInTheirScope(t *testing.T) {
	t.Parallel()
	for name, model := range map[string]world{"iam": iamWorld(), "apps": appsWorld(), "abac": abacWorld()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run := newRun(t, model)
			for range *attempts {
				run.step()
			}
			t.Logf("of %d attempts, %d were refused and %d changed something; those changed %d decisions in their scopes, and left %d rival writes possible",
				*attempts, run.refused, run.made, run.flipped, run.rivals)
			if run.refused < *attempts/10 || run.made < *attempts/5 || run.flipped < *attempts/10 || run.rivals < *attempts/4 {
				t.Error("that is too few to show anything")
			}
		})
	}
}

type run struct {
	world

	t         *testing.T
	dice      dice
	scopes    []string
	writers   map[string]posternv1connect.PolicyServiceClient
	decisions posternv1connect.DecisionServiceClient
	questions *posternv1.DecideRequest
	answers   []string

	refused, made, flipped, rivals int
}

func newRun(t *testing.T, model world) *run {
	t.Helper()
	s := start(t, model.rules, model.objects)
	r := &run{
		world: model, t: t, dice: dice{rand.New(rand.NewPCG(*seed, 0))}, //nolint:gosec // It must be repeatable.
		writers: map[string]posternv1connect.PolicyServiceClient{}, decisions: posternv1connect.NewDecisionServiceClient(s.As(t, "admin"), s.URL),
	}
	for _, a := range model.administrators {
		r.writers[a.role], r.scopes = s.Policy(t, a.role), append(r.scopes, a.scopes...)
	}
	var items []string
	for _, p := range model.probes {
		items = append(items, fmt.Sprintf("{'subject': {'userName': '%s'}, 'action': '%s', 'resources': [%s]}", p.subject, p.action, p.resource))
	}
	r.questions = servertest.Parse[posternv1.DecideRequest](t, "{'items': ["+strings.Join(items, ", ")+"]}")
	r.answers = r.ask()
	return r
}

func (r *run) ask() []string {
	response, err := r.decisions.Decide(r.t.Context(), r.questions)
	if err != nil {
		r.t.Fatal(err)
	}
	answers := make([]string, len(r.probes))
	for i, answer := range response.GetDecisions() {
		answers[i] = fmt.Sprint(answer.GetEffect(), answer.GetObligations())
	}
	return answers
}

func (r *run) apply(w write, dryRun bool) ([]*posternv1.Change, error) {
	request := &posternv1.ApplyRequest{DryRun: dryRun}
	if w.yaml == "" {
		request.Deletes = []*posternv1.ObjectName{{Kind: w.kind, Key: w.key}}
	} else {
		request.Bundle = servertest.Bundle(r.t, w.yaml)
	}
	response, err := r.writers[w.by.role].Apply(r.t.Context(), request)
	return response.GetChanges(), err
}

func (r *run) drawWrite(by administrator, scopes []string) write {
	w := r.draw(r.dice, by, r.dice.one(scopes...))
	w.by, w.yaml = by, r.dice.one(w.yaml, w.yaml, w.yaml, "")
	return w
}

func (r *run) step() {
	by := r.administrators[r.dice.IntN(len(r.administrators))]
	scopes := by.scopes
	if r.dice.IntN(6) == 0 {
		scopes = r.scopes
	}
	w := r.drawWrite(by, scopes)
	if changes, err := r.apply(w, true); err != nil {
		r.refused++
		return
	} else if len(changes) == 0 {
		return
	}
	possible := r.possibleWrites(by)
	changes, err := r.apply(w, false)
	if err != nil {
		r.t.Fatalf("%s: only the dry run succeeds: %v", w, err)
	}
	r.made++
	r.checkDecisions(w)
	if r.note != nil {
		r.note(w)
	}
	for _, rival := range possible {
		taken := (rival.kind == w.kind && rival.key == w.key && slices.ContainsFunc(changes, isCreation)) || (r.holds != nil && r.holds(by, rival))
		if _, err := r.apply(rival, true); err == nil {
			r.rivals++
		} else if !taken {
			r.t.Fatalf("obstruction: after\n\t%s\nthis fails:\n\t%s\nwith %v", w, rival, err)
		}
	}
}

func isCreation(change *posternv1.Change) bool {
	return change.GetOperation() == posternv1.Change_OPERATION_CREATE
}

// possibleWrites returns writes that administrators who share no scope with one could make in their own.
func (r *run) possibleWrites(besides administrator) []write {
	rivals := slices.DeleteFunc(slices.Clone(r.administrators), func(a administrator) bool { return slices.ContainsFunc(a.scopes, besides.has) })
	var possible []write
	for range rivalWrites {
		rival := rivals[r.dice.IntN(len(rivals))]
		w := r.drawWrite(rival, rival.scopes)
		if _, err := r.apply(w, true); err == nil {
			possible = append(possible, w)
		}
	}
	return possible
}

func (r *run) checkDecisions(w write) {
	before := r.answers
	r.answers = r.ask()
	for i, p := range r.probes {
		switch {
		case before[i] == r.answers[i]:
		case w.by.has(p.scope) || (r.reaches != nil && r.reaches(w.by, p)):
			r.flipped++
		default:
			r.t.Fatalf("interference: after\n\t%s\nthe answer to %v is %s, and was %s", w, p, r.answers[i], before[i])
		}
	}
}
