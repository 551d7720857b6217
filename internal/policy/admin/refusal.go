package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// ExplainRefusal sets what [Tx.Refusal] says if the guard's rules refuse, and it has nothing
// more exact. The text must not depend on what the caller may not read.
func (tx *Tx) ExplainRefusal(text string) { tx.refusal = text }

// ExplainDenial sets what [Tx.Refusal] says if the guard's rules allow the operation, and [Tx.Decide] has denied it.
func (tx *Tx) ExplainDenial(text string) { tx.denial = text }

// NeedAdmission requires the resource that [View.Admission] has refused. That is of no kind in particular, so the text explains it.
func (tx *Tx) NeedAdmission(admission resolver.Resource, text string) {
	defer tx.needs.because(catalog.Change{})()
	tx.Need(admission)
	tx.ExplainRefusal(text)
}

// Refusal returns what a caller who is refused may be told of the cause, or "". It names a missing
// right only if the refusal is about something of the caller's own, and it reads the same for an object
// that is another's as for one that does not exist.
func (tx *Tx) Refusal() string {
	at := slices.IndexFunc(tx.needs.list, func(need resolver.Resource) bool { return !tx.Allows(need) })
	if at < 0 {
		return tx.denial
	}
	need, cause := tx.needs.list[at], tx.needs.causes[at]
	switch {
	case cause != nil && cause.Kind == nil:
		return tx.refusal
	case cause != nil:
		return cmp.Or(tx.explainChange(need, *cause), tx.refusal)
	case tx.worksIn(need):
		return "you lack " + describeRight(need)
	default:
		return tx.refusal
	}
}

func (tx *Tx) explainChange(need resolver.Resource, change catalog.Change) string {
	kind, id := change.Kind, idOf(change.Kind, change.Key)
	if !tx.isOwn(kind, cmp.Or(change.Before, change.After)) {
		switch {
		case !tx.given[change.After]:
			return ""
		case change.Before != nil && tx.Can(kind, Write, change.After):
			// Had the name been free, the caller could have taken it. So the refusal itself tells this.
			return fmt.Sprintf("%s: that name is not yours to use", id)
		}
		// The rest goes by the request alone.
		need, change.Before = tx.resourceOf(accessByKind[kind], tx.Catalog, Write, change.After), nil
	}
	cause := "it is outside the scope in which you may write " + need.ResourceType
	if tx.isOwn(kind, cmp.Or(change.Before, change.After)) {
		cause = "you lack " + tx.describeWithin(need, change)
	}
	if link, found := tx.unknownLink(change); found {
		cause += fmt.Sprintf("; %s: the %s %.300q is not defined, or you may not read it", link.Field, link.Noun, link.Name)
	}
	return fmt.Sprintf("%s: %s", id, cause)
}

func (tx *Tx) isOwn(kind *catalog.Kind, object proto.Message) bool {
	return tx.Can(kind, Read, object) || tx.Can(kind, Write, object)
}

// worksIn reports whether the caller may read or write where a need is.
func (tx *Tx) worksIn(need resolver.Resource) bool {
	return tx.filter(need.ResourceType, Read).Allows(need.Dimensions) || tx.filter(need.ResourceType, Write).Allows(need.Dimensions)
}

// describeWithin describes a right that a change to the caller's own object needs, without naming another's scope.
func (tx *Tx) describeWithin(need resolver.Resource, change catalog.Change) string {
	if tx.worksIn(need) {
		return describeRight(need)
	}
	own := tx.ScopeOf(change.Kind, cmp.Or(change.Before, change.After))
	for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
		if value := need.Dimensions[name]; value != resolver.Any && value != own[name] {
			return fmt.Sprintf("%s on %s in another %s, which this change affects", need.Action, need.ResourceType, name)
		}
	}
	return describeRight(need)
}

// describeRight gives the dimensions as a guard rule has them.
func describeRight(need resolver.Resource) string {
	right := need.Action + " on " + need.ResourceType
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(need.Dimensions)) {
		pairs = append(pairs, name+"="+need.Dimensions[name])
	}
	if len(pairs) == 0 {
		return right
	}
	return fmt.Sprintf("%s for %.600q", right, strings.Join(pairs, "&"))
}

// containerFields name what holds a confined caller's whole scope, which it need not be able to read.
var containerFields = []string{"tenant", "namespace", "organization"}

// unknownLink returns the first link that a change adds to something that is missing or hidden.
func (tx *Tx) unknownLink(change catalog.Change) (_ catalog.Link, found bool) {
	if change.After == nil {
		return catalog.Link{}, false
	}
	known := map[catalog.Symbol]bool{}
	if change.Before != nil {
		for _, link := range change.Kind.Check(change.Before).Requires {
			known[link.Symbol] = true
		}
	}
	links := change.Kind.Check(change.After).Requires
	if len(links) == 0 {
		return catalog.Link{}, false
	}
	for _, put := range tx.puts {
		for _, link := range put.Kind.Check(put.Message).Provides {
			known[link.Symbol] = true
		}
	}
	for _, link := range links {
		if known[link.Symbol] || slices.Contains(containerFields, link.Field) {
			continue
		}
		if provider, provided := tx.Catalog.Provider(link.Symbol); !provided || tx.isUnreadable(provider) {
			return link, true
		}
	}
	return catalog.Link{}, false
}
