package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// lapse is a diagnostic from [CheckResult.Lapsef], in a strict draft.
type lapse struct {
	Diagnostic

	of *put
}

func (b *batch) reportLapses() {
	for _, l := range b.lapses {
		if l.Fatal(b.next) {
			b.failf(ErrInvalid, l.of, l.Field, "%s", l.Message)
		} else {
			b.warnings = append(b.warnings, l.of.finding(l.Field, l.Message))
		}
	}
}

// checkSuspects refuses a write that makes a deny depend on a fault in an object that it
// leaves alone. One that a deny depended on before does not stand in the way of other writes.
func (b *batch) checkSuspects(before Catalog, changed []*put) {
	for _, change := range b.changes {
		b.next.suspects.Delete(b.edit, ID{change.Kind.Name, change.Key})
	}
	if at := slices.IndexFunc(changed, func(p *put) bool { return p.strict }); at >= 0 {
		var reached []ID
		for id, suspect := range b.next.suspects.All() {
			if b.byID[id] == nil && suspect.lapsesIn(b.next) && !suspect.lapsesIn(before) {
				reached = append(reached, id)
			}
		}
		if len(reached) > 0 {
			names, named := summarize(slices.Values(reached))
			b.failf(ErrInvalid, changed[at], "", "with this write, a deny would depend on a placeholder that was never filled in: first correct %s", names)
			b.setOthers(named...)
		}
	}
	for _, p := range changed {
		if slices.ContainsFunc(p.checked.Warnings, func(d Diagnostic) bool { return d.Fatal != nil }) {
			b.next.suspects.Set(b.edit, p.id(), p.object)
		}
	}
}

// lapsesIn checks the object anew, since a check's functions may remember what they found in one catalog.
func (o *object) lapsesIn(objects Catalog) bool {
	return slices.ContainsFunc(o.kind.Check(o.message).Warnings, func(d Diagnostic) bool { return d.Fatal != nil && d.Fatal(objects) })
}

// compareSpellings stays within the batch, so that a warning reveals nothing of another scope's objects.
func (b *batch) compareSpellings(puts []*put) {
	type spelling struct {
		name string
		by   *put
	}
	firsts := map[Symbol]spelling{}
	for _, p := range puts {
		for _, link := range p.checked.Spellings {
			folded := Symbol{link.Noun, strings.ToLower(link.Name)}
			first := cmp.Or(firsts[folded], spelling{link.Name, p})
			firsts[folded] = first
			if first.name != link.Name {
				warning := p.finding(link.Field, fmt.Sprintf("%s and %s in %s differ only by letter case, but are not the same: spell both alike",
					describe(link.Symbol), quote(first.name), first.by.id()))
				warning.Others = []ID{first.by.id()}
				b.warnings = append(b.warnings, warning)
			}
		}
	}
}
