package catalog

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Draft is an object that is yet to be checked.
type Draft struct {
	Kind    *Kind
	Message proto.Message
	// Locate returns the position of a field in the object's file. It may be nil.
	Locate func(field string) source.Position
	// Strict is set for an object from a file or a write, and not for one from a store: see [CheckResult.Lapsef].
	Strict bool
}

// Result is the outcome of [Catalog.Apply].
type Result struct {
	Catalog Catalog
	// Changes lists the removals and then the puts, each in the order given.
	Changes []Change
	// Warnings are about all the puts, changed or not.
	Warnings Findings
}

func (c *index) Apply(puts []Draft, deletes []ID) (Result, error) {
	b := batch{
		next:       new(*c),
		edit:       new(immutable.Edit),
		byID:       make(map[ID]*put, len(puts)),
		deleted:    map[ID]bool{},
		suppressed: map[Symbol]bool{},
	}
	checked := b.check(puts)
	// Removals come before additions, so that a symbol can move between objects.
	for _, id := range deletes {
		b.delete(id)
	}
	changed := slices.DeleteFunc(slices.Clone(checked), b.isStored)
	for _, p := range changed {
		b.verify(p)
		b.replace(p)
	}
	for _, p := range changed {
		b.provide(p)
	}
	b.checkRemoved()
	for _, p := range changed {
		b.require(p)
	}
	b.applyCollections()
	b.reportLapses()
	b.checkSuspects(c, changed)
	b.compareSpellings(checked)
	for _, p := range checked {
		for _, warning := range p.checked.Unmet(b.next) {
			b.warnings = append(b.warnings, p.finding(warning.Field, warning.Message))
		}
	}
	b.checkAmong(checked, changed)
	if err := b.err(); err != nil {
		return Result{}, err
	}
	return Result{Catalog: b.next, Changes: b.changes, Warnings: b.warnings}, nil
}

// batch is one call of Apply.
type batch struct {
	report

	next    *index
	edit    *immutable.Edit
	byID    map[ID]*put
	changes []Change
	// deleted holds the objects that are yet to be removed from a collection.
	deleted map[ID]bool
	// removed lists the symbols of the objects that were removed or replaced.
	removed []removedSymbol
	// suppressed holds the symbols of refused objects. Reporting them as missing
	// would hide the real error among its consequences.
	suppressed map[Symbol]bool
	// lapses are errors or warnings, depending on the whole batch.
	lapses []lapse
}

// put is a draft after its check.
type put struct {
	*object

	checked CheckResult
	locate  func(field string) source.Position
	// number counts the batch's puts of this kind, from 1.
	number int
	strict bool
}

func (p *put) isInvalid() bool { return len(p.checked.Errors) > 0 }

type removedSymbol struct {
	symbol Symbol
	by     *put
}

// check checks the drafts, and returns them without those that repeat a key.
func (b *batch) check(drafts []Draft) []*put {
	puts, counts := make([]*put, 0, len(drafts)), map[string]int{}
	for _, draft := range drafts {
		checked := draft.Kind.Check(draft.Message)
		counts[draft.Kind.Name]++
		p := &put{&object{draft.Kind, checked.Key, draft.Message}, checked, draft.Locate, counts[draft.Kind.Name], draft.Strict}
		for _, diagnostic := range checked.Errors {
			b.failf(ErrInvalid, p, diagnostic.Field, "%s", diagnostic.Message)
		}
		for _, diagnostic := range checked.Warnings {
			if draft.Strict && diagnostic.Fatal != nil {
				b.lapses = append(b.lapses, lapse{diagnostic, p})
			} else {
				b.warnings = append(b.warnings, p.finding(diagnostic.Field, diagnostic.Message))
			}
		}
		first, repeated := b.byID[p.id()]
		if !repeated {
			b.byID[p.id()] = p
			puts = append(puts, p)
			continue
		}
		b.suppress(checked.Provides)
		// Two invalid objects may share a key just because neither has a name.
		if !first.isInvalid() || !p.isInvalid() {
			b.failf(ErrDuplicate, p, "", "it is defined twice, also %s", first.place())
		}
	}
	return puts
}

func (b *batch) verify(p *put) {
	if p.kind.Verify == nil || !p.strict || p.isInvalid() {
		return
	}
	var result CheckResult
	before, _ := b.next.Get(p.id())
	p.kind.Verify(before, p.message, &result)
	for _, diagnostic := range result.Errors {
		b.failf(ErrInvalid, p, diagnostic.Field, "%s", diagnostic.Message)
	}
	for _, diagnostic := range result.Warnings {
		b.warnings = append(b.warnings, p.finding(diagnostic.Field, diagnostic.Message))
	}
}

func (b *batch) suppress(links []Link) {
	for _, link := range links {
		b.suppressed[link.Symbol] = true
	}
}

func (b *batch) isStored(p *put) bool {
	stored, ok := b.next.Get(p.id())
	return ok && !p.isInvalid() && proto.Equal(stored, p.message)
}

func (b *batch) delete(id ID) {
	if p, ok := b.byID[id]; ok {
		b.failf(ErrInvalid, p, "", "it is both written and deleted; do one or the other")
	} else if old, ok := b.next.objects.Get(id.Kind, id.Key); ok {
		b.unlink(old, &put{object: old})
		b.next.objects.Delete(b.edit, id.Kind, id.Key)
		b.changes = append(b.changes, Change{Kind: old.kind, Key: old.key, Before: old.message})
	} else if old, ok := b.next.Get(id); ok && !b.deleted[id] {
		b.deleted[id] = true
		b.changes = append(b.changes, Change{Kind: b.next.collectionKinds[id.Kind], Key: id.Key, Before: old})
	}
}

func (b *batch) replace(p *put) {
	change := Change{Kind: p.kind, Key: p.key, After: p.message}
	if old, ok := b.next.objects.Get(p.kind.Name, p.key); ok {
		b.unlink(old, p)
		change.Before = old.message
	}
	if p.kind.Collection == nil {
		b.next.objects.Set(b.edit, p.kind.Name, p.key, p.object)
	} else {
		change.Before, _ = b.next.Get(p.id())
	}
	b.changes = append(b.changes, change)
}

// unlink removes the links of a stored object. Any resulting error is reported on by.
func (b *batch) unlink(old *object, by *put) {
	provided := b.next.unlink(b.edit, old)
	for _, link := range provided {
		b.removed = append(b.removed, removedSymbol{link.Symbol, by})
	}
	if by.isInvalid() {
		b.suppress(provided)
	}
}

func (b *batch) provide(p *put) {
	if p.isInvalid() {
		b.suppress(p.checked.Provides)
		return
	}
	for _, link := range p.checked.Provides {
		switch other, taken := b.next.providers.Get(link.Symbol); {
		case !taken:
			b.next.providers.Set(b.edit, link.Symbol, p.object)
		case other == p.object:
			b.failf(ErrDuplicate, p, link.Field, "%s is given twice", describe(link.Symbol))
		default:
			b.failf(ErrDuplicate, p, link.Field, "%s already belongs to %s", describe(link.Symbol), b.describeObject(other))
			b.setOthers(other.id())
		}
	}
}

// describeObject names an object, with its position if it comes from a file of this batch.
func (b *batch) describeObject(other *object) string {
	if p, ok := b.byID[other.id()]; ok && p.position("").File != "" {
		return other.id().String() + " " + p.place()
	}
	return other.id().String()
}

func (b *batch) isMissing(symbol Symbol) bool {
	_, provided := b.next.providers.Get(symbol)
	return !provided && !b.suppressed[symbol]
}

// checkRemoved runs before the puts' requirements are linked, so it sees just
// the dependents that the batch does not change.
func (b *batch) checkRemoved() {
	for _, r := range b.removed {
		if b.next.dependents.Len(r.symbol) > 0 && b.isMissing(r.symbol) {
			users, named := summarize(b.next.Dependents(r.symbol))
			b.failf(ErrInUse, r.by, "", "cannot remove %s, as it is still used by %s", describe(r.symbol), users)
			b.setOthers(named...)
		}
	}
}

func (b *batch) require(p *put) {
	for _, link := range p.checked.Mentions {
		b.next.dependents.Set(b.edit, link.Symbol, p.object, struct{}{})
	}
	invalid := map[string]bool{}
	for _, diagnostic := range p.checked.Errors {
		invalid[diagnostic.Field] = true
	}
	for _, link := range p.checked.Requires {
		b.next.dependents.Set(b.edit, link.Symbol, p.object, struct{}{})
		if b.isMissing(link.Symbol) && !invalid[link.Field] {
			b.failf(ErrDangling, p, link.Field, "%s is not defined", describe(link.Symbol))
		}
	}
}
