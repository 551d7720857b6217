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
	// Locate returns the place of a field in the object's file. It may be nil.
	Locate func(field string) source.Position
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
		next:    new(*c),
		edit:    new(immutable.Edit),
		byID:    make(map[ID]*put, len(puts)),
		deleted: map[ID]bool{},
		excused: map[Symbol]bool{},
	}
	changed := b.check(puts)
	// All that goes is taken out before anything is added, so that a symbol can
	// move from one object to another.
	for _, id := range deletes {
		b.delete(id)
	}
	changed = slices.DeleteFunc(changed, b.isStored)
	for _, p := range changed {
		b.replace(p)
	}
	for _, p := range changed {
		b.provide(p)
	}
	b.checkWithdrawn()
	for _, p := range changed {
		b.require(p)
	}
	b.collect()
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
	// deleted holds what is yet to be taken out of a collection.
	deleted map[ID]bool
	// withdrawn lists the symbols of the objects that were removed or replaced.
	withdrawn []withdrawal
	// excused holds the symbols of refused objects. To miss them as well would
	// bury the cause under its effects.
	excused map[Symbol]bool
}

// put is a draft after its check.
type put struct {
	*object

	checked CheckResult
	locate  func(field string) source.Position
	// number counts the batch's puts of this kind, from 1.
	number int
}

func (p *put) isFaulty() bool { return len(p.checked.Errors) > 0 }

type withdrawal struct {
	symbol Symbol
	by     *put
}

// check checks the drafts, and returns them without those that repeat a key.
func (b *batch) check(drafts []Draft) []*put {
	puts, counts := make([]*put, 0, len(drafts)), map[string]int{}
	for _, draft := range drafts {
		checked := draft.Kind.Check(draft.Message)
		counts[draft.Kind.Name]++
		p := &put{&object{draft.Kind, checked.Key, draft.Message}, checked, draft.Locate, counts[draft.Kind.Name]}
		for _, diagnostic := range checked.Errors {
			b.failf(ErrInvalid, p, diagnostic.Field, "%s", diagnostic.Message)
		}
		for _, diagnostic := range checked.Warnings {
			b.warnings = append(b.warnings, p.finding(diagnostic.Field, diagnostic.Message))
		}
		first, repeated := b.byID[p.id()]
		if !repeated {
			b.byID[p.id()] = p
			puts = append(puts, p)
			continue
		}
		b.excuse(checked.Provides)
		// Two faulty objects may share a key just because neither has a name.
		if !first.isFaulty() || !p.isFaulty() {
			b.failf(ErrDuplicate, p, "", "it is defined twice, also %s", first.place())
		}
	}
	return puts
}

func (b *batch) excuse(links []Link) {
	for _, link := range links {
		b.excused[link.Symbol] = true
	}
}

func (b *batch) isStored(p *put) bool {
	stored, ok := b.next.Get(p.id())
	return ok && !p.isFaulty() && proto.Equal(stored, p.message)
}

func (b *batch) delete(id ID) {
	if p, ok := b.byID[id]; ok {
		b.failf(ErrInvalid, p, "", "it is both written and deleted; do one or the other")
	} else if old, ok := b.next.objects.Get(id.Kind, id.Key); ok {
		b.unlink(old, &put{object: old})
		b.next.objects.Delete(b.edit, id.Kind, id.Key)
		b.changes = append(b.changes, Change{Kind: old.kind, Key: old.key, Before: old.message})
	} else if old, ok := b.next.Get(id); ok && !b.deleted[id] {
		kind, _ := b.next.collected.Get(id.Kind)
		b.changes, b.deleted[id] = append(b.changes, Change{Kind: kind, Key: id.Key, Before: old}), true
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

// unlink removes the links of a stored object. Any harm is blamed on by.
func (b *batch) unlink(old *object, by *put) {
	provided := b.next.unlink(b.edit, old)
	for _, link := range provided {
		b.withdrawn = append(b.withdrawn, withdrawal{link.Symbol, by})
	}
	if by.isFaulty() {
		b.excuse(provided)
	}
}

func (b *batch) provide(p *put) {
	if p.isFaulty() {
		b.excuse(p.checked.Provides)
		return
	}
	for _, link := range p.checked.Provides {
		switch other, taken := b.next.providers.Get(link.Symbol); {
		case !taken:
			b.next.providers.Set(b.edit, link.Symbol, p.object)
		case other == p.object:
			b.failf(ErrDuplicate, p, link.Field, "%s is given twice", describe(link.Symbol))
		default:
			b.failf(ErrDuplicate, p, link.Field, "%s already belongs to %s", describe(link.Symbol), b.mention(other))
			b.naming(other.id())
		}
	}
}

// mention names an object, with its place if it comes from a file of this batch.
func (b *batch) mention(other *object) string {
	if p, ok := b.byID[other.id()]; ok && p.position("").File != "" {
		return other.id().String() + " " + p.place()
	}
	return other.id().String()
}

func (b *batch) isMissing(symbol Symbol) bool {
	_, provided := b.next.providers.Get(symbol)
	return !provided && !b.excused[symbol]
}

// checkWithdrawn runs before the puts' requirements are linked, so it sees just
// the dependents that the batch leaves alone.
func (b *batch) checkWithdrawn() {
	for _, w := range b.withdrawn {
		if b.next.dependents.Len(w.symbol) > 0 && b.isMissing(w.symbol) {
			users, named := summarize(b.next.Dependents(w.symbol))
			b.failf(ErrInUse, w.by, "", "cannot remove %s, as it is still used by %s", describe(w.symbol), users)
			b.naming(named...)
		}
	}
}

func (b *batch) require(p *put) {
	faulty := map[string]bool{}
	for _, diagnostic := range p.checked.Errors {
		faulty[diagnostic.Field] = true
	}
	for _, link := range p.checked.Requires {
		b.next.dependents.Set(b.edit, link.Symbol, p.object, struct{}{})
		if b.isMissing(link.Symbol) && !faulty[link.Field] {
			b.failf(ErrDangling, p, link.Field, "%s is not defined", describe(link.Symbol))
		}
	}
}
