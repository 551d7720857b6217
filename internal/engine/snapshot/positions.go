package snapshot

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

var positionSeed = maphash.MakeSeed()

// Positions says where in a policy folder each object is defined. The zero value knows none.
type Positions struct {
	// lines is sorted by hash. It has no keys, since there may be millions of objects.
	lines []position
	files []string
	// texts has the objects that are texts of many lines, and finds a line within each.
	texts map[catalog.ID]func(line int) source.Position
}

type position struct {
	hash       uint64
	file, line int32
}

func positionsOf(drafts []catalog.Draft, result catalog.Result) Positions {
	// Into an empty catalog, each draft is one change, in order.
	positions := Positions{lines: make([]position, len(result.Changes)), texts: map[catalog.ID]func(int) source.Position{}}
	for i, change := range result.Changes {
		at := drafts[i].Locate("")
		if len(positions.files) == 0 || positions.files[len(positions.files)-1] != at.File {
			positions.files = append(positions.files, at.File)
		}
		id := catalog.ID{Kind: change.Kind.Name, Key: change.Key}
		hash := maphash.Comparable(positionSeed, id)
		positions.lines[i] = position{hash, int32(len(positions.files) - 1), int32(at.Line)} //nolint:gosec // a folder's size is limited
		if lineField, locate := change.Kind.LineField, drafts[i].Locate; lineField != nil {
			positions.texts[id] = func(line int) source.Position { return locate(lineField(line)) }
		}
	}
	slices.SortFunc(positions.lines, func(a, b position) int { return cmp.Compare(a.hash, b.hash) })
	return positions
}

// Of returns the file and line of an object, or the zero position.
func (p *Positions) Of(id catalog.ID) source.Position {
	if id.Kind == "" || len(p.lines) == 0 {
		return source.Position{}
	}
	hash := maphash.Comparable(positionSeed, id)
	i, found := slices.BinarySearchFunc(p.lines, hash, func(at position, hash uint64) int { return cmp.Compare(at.hash, hash) })
	if !found {
		return source.Position{}
	}
	return source.Position{File: p.files[p.lines[i].file], Line: int(p.lines[i].line)}
}

// locate adds the file and line of the objects that a decision names.
func (p *Positions) locate(verdict *decision.Decision) {
	if at := p.Of(catalog.ID(verdict.Object)); at.File != "" {
		verdict.File, verdict.Line = at.File, at.Line
	}
	for i := range verdict.Nearest {
		miss := &verdict.Nearest[i]
		at := p.Of(catalog.ID(miss.Object))
		if locateLine, isText := p.texts[catalog.ID(miss.Object)]; isText {
			at = locateLine(miss.Line)
		}
		if miss.Object.Kind != "" {
			miss.File, miss.Line = at.File, at.Line
		}
	}
}
