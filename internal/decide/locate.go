package decide

import (
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/catalog"
	"github.com/postern-authz/postern/internal/source"
)

// Places says where in a policy folder each object stands.
type Places map[catalog.ID]source.Position

func placesOf(drafts []catalog.Draft, result catalog.Result) Places {
	// Into an empty catalog, each draft is one change, in order.
	places := make(Places, len(drafts))
	for i, change := range result.Changes {
		places[catalog.ID{Kind: change.Kind.Name, Key: change.Key}] = drafts[i].Locate("")
	}
	return places
}

// locate adds the file and line of the objects that a decision names.
func (p Places) locate(verdict *decision.Decision) {
	if at, ok := p[catalog.ID(verdict.Object)]; ok {
		verdict.File, verdict.Line = at.File, at.Line
	}
	for i := range verdict.Nearest {
		if at, ok := p[catalog.ID(verdict.Nearest[i].Object)]; ok {
			verdict.Nearest[i].File, verdict.Nearest[i].Line = at.File, at.Line
		}
	}
}
