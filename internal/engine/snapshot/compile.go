package snapshot

import (
	"errors"
	"slices"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Options say how a folder is read. The zero value gives the defaults.
type Options struct {
	Mode         casbin.Mode
	UserClaim    string
	MaxLineBytes int
	MaxFileBytes int64
	// Delegable is as in [model.Settings].
	Delegable []string
}

// Compile builds a snapshot from the files of a policy folder, and returns it
// with the warnings. Without a CSV file or a model of its own, the built-in guard rules apply.
func Compile(folder bundle.Folder, options Options) (*Snapshot, source.Problems, error) {
	var problems source.Problems
	rules, err := compileRules(folder, options)
	if err != nil && !folder.HasModel() {
		problems = append(problems, folder.UnreadModels...) // The likely cause.
	}
	problems.AddError(err)
	settings := model.Settings{Guard: rules, Delegable: options.Delegable}
	for _, definition := range models.All {
		if definition.CheckSettings != nil {
			problems.AddError(definition.CheckSettings(settings))
		}
	}
	var result catalog.Result
	drafts, err := bundle.Decode(folder.Bundles)
	if err == nil {
		// Links are checked only in a whole bundle, or each unread object would show as dangling.
		result, err = catalog.Empty.Apply(drafts, nil)
	}
	problems.AddError(err)
	if err := problems.Err(); err != nil {
		return nil, nil, err
	}
	compiled := New(settings).With(result)
	compiled.Positions = positionsOf(drafts, result)
	compiled.Warnings = compiled.FilterWarnings(result.Warnings)
	warnings := slices.Concat(compiled.Warnings.Problems(), rules.Warnings(), folder.Warnings, folder.UnreadModels)
	return compiled, warnings.Sorted(), nil
}

func compileRules(folder bundle.Folder, options Options) (*casbin.Policy, error) {
	settings := []casbin.Option{
		casbin.WithMode(options.Mode), casbin.WithUserClaim(options.UserClaim),
		casbin.WithMaxLineBytes(options.MaxLineBytes), casbin.WithMaxFileBytes(options.MaxFileBytes),
	}
	if folder.ChosenModel != nil {
		settings = append(settings, casbin.WithModelFile(*folder.ChosenModel))
	}
	rules, err := casbin.Parse(slices.Concat(folder.Models, folder.Rules), settings...)
	switch {
	case err != nil || len(folder.Rules) > 0 || custom.Of(rules) != nil:
		return rules, err
	case options.Mode == casbin.ModePath:
		return nil, errors.New("mode v1 needs a .csv file with path rules; the built-in rules are resource rules")
	default:
		return casbin.Builtin(), nil
	}
}
