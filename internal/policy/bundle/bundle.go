// Package bundle reads a policy folder: its files, the objects in them, and its tests.
package bundle

import (
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// Decode returns the objects of the files, unchecked, or else a [*source.Error]
// with the problems of them all. The drafts keep their files' trees in memory.
func Decode(files []source.File) ([]catalog.Draft, error) {
	var (
		drafts   []catalog.Draft
		problems source.Problems
	)
	for _, file := range files {
		if source.HasExtension(file.Name, ".fga") {
			draft, err := DecodeModel(file)
			problems.AddError(err)
			drafts = append(drafts, draft)
			continue
		}
		bundles, locator, err := yamlproto.Decode(file, func() *posternv1.Bundle { return new(posternv1.Bundle) })
		problems.AddError(err)
		for _, bundle := range bundles {
			for _, kind := range models.Kinds {
				drafts = appendLocated(drafts, kind, bundle, file, locator)
			}
		}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return drafts, nil
}

func appendLocated(drafts []catalog.Draft, kind *catalog.Kind, bundle *posternv1.Bundle, file source.File, locator *yamlproto.Locator) []catalog.Draft {
	for i, message := range kind.In(bundle) {
		draft := catalog.Draft{Kind: kind, Message: message, Strict: true}
		switch {
		case kind == relations.ModelKind:
			draft = InlineModel(file, locator.Locate(bundle, kind.Path(i)), bundle.GetRelations().GetModel())
		case kind.Path != nil:
			draft.Locate = func(string) source.Position { return locator.Locate(bundle, kind.Path(i)) }
		default:
			draft.Locate = func(field string) source.Position { return locator.Locate(message, field) }
		}
		drafts = append(drafts, draft)
	}
	return drafts
}

// Drafts returns the objects of a bundle that comes from no file, in the order
// of [models.Kinds]. They may be the bundle's own messages, and it may gain any section that it lacks.
func Drafts(bundle *posternv1.Bundle) []catalog.Draft {
	if bundle == nil {
		return nil
	}
	var drafts []catalog.Draft
	for _, kind := range models.Kinds {
		for _, message := range kind.In(bundle) {
			drafts = append(drafts, catalog.Draft{Kind: kind, Message: message, Strict: true})
		}
	}
	return drafts
}
