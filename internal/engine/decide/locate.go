package decide

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

var placeSeed = maphash.MakeSeed()

// Places says where in a policy folder each object stands. The zero value knows none.
type Places struct {
	// lines is sorted by hash. It has no keys, since there may be millions of objects.
	lines []place
	files []string
	// inModel finds a field within the text of the relations model.
	inModel func(field string) source.Position
}

type place struct {
	hash       uint64
	file, line int32
}

func placesOf(drafts []catalog.Draft, result catalog.Result) Places {
	// Into an empty catalog, each draft is one change, in order.
	places := Places{lines: make([]place, len(result.Changes))}
	for i, change := range result.Changes {
		at := drafts[i].Locate("")
		if len(places.files) == 0 || places.files[len(places.files)-1] != at.File {
			places.files = append(places.files, at.File)
		}
		hash := maphash.Comparable(placeSeed, catalog.ID{Kind: change.Kind.Name, Key: change.Key})
		places.lines[i] = place{hash, int32(len(places.files) - 1), int32(at.Line)} //nolint:gosec // a folder's size is limited
		if change.Kind == relations.ModelKind {
			places.inModel = drafts[i].Locate
		}
	}
	slices.SortFunc(places.lines, func(a, b place) int { return cmp.Compare(a.hash, b.hash) })
	return places
}

// Of returns the file and line of an object, or the zero position.
func (p *Places) Of(id catalog.ID) source.Position {
	if id.Kind == "" || len(p.lines) == 0 {
		return source.Position{}
	}
	hash := maphash.Comparable(placeSeed, id)
	if at := p.nearest(hash); at.hash == hash {
		return source.Position{File: p.files[at.file], Line: int(at.line)}
	}
	return source.Position{}
}

// nearest returns the place with a hash, or else one next to it. Hashes are spread evenly,
// so a few estimates land beside it, where a binary search would miss the cache at each step.
func (p *Places) nearest(hash uint64) place {
	at, last := 0, len(p.lines)-1
	for range 3 {
		at += int((float64(hash) - float64(p.lines[at].hash)) / (1 << 64) * float64(last))
		at = min(max(at, 0), last)
	}
	for at < last && p.lines[at].hash < hash {
		at++
	}
	for at > 0 && p.lines[at].hash > hash {
		at--
	}
	return p.lines[at]
}

// locate adds the file and line of the objects that a decision names.
func (p *Places) locate(verdict *decision.Decision) {
	if at := p.Of(catalog.ID(verdict.Object)); at.File != "" {
		verdict.File, verdict.Line = at.File, at.Line
	}
	for i := range verdict.Nearest {
		miss := &verdict.Nearest[i]
		at := p.Of(catalog.ID(miss.Object))
		if miss.Object.Kind == relations.ModelKind.Name && p.inModel != nil {
			at = p.inModel(relations.Field(miss.Line, 1))
		}
		if miss.Object.Kind != "" {
			miss.File, miss.Line = at.File, at.Line
		}
	}
}
