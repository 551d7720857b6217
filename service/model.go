package service

import (
	"errors"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// checkModelKept refuses a folder that has lost its model. The rules may load without it, and mean something else.
func checkModelKept(before *casbin.Policy, folder bundle.Folder) error {
	if before != nil && custom.Of(before) != nil && !folder.HasModel() {
		return errors.New("the policy folder has lost its model.conf; to go on without it, restart the server")
	}
	return nil
}

// checkGuardsAPI refuses a model under which nobody could ask the server for a decision.
func checkGuardsAPI(rules *casbin.Policy) (warnings source.Problems, _ error) {
	own := custom.Of(rules)
	if own == nil {
		return nil, nil
	}
	for _, field := range own.Model.Request {
		// Every call for a decision has these two dimensions.
		if field.Kind == custom.Dimension && field.Name != "model" && field.Name != "self" {
			return nil, source.Errorf(own.Model.Position("r"), "these rules cannot guard the server's own API, whose calls have no value for r.%s, "+
				"so every call would be denied; "+
				"serve them as a rule set instead, with --rules NAME=PATH or `postern rules push`", field.Name)
		}
	}
	if own.Model.Effect == custom.DenyOverride {
		warnings.Addf(own.Model.Position("e"), "this effect opens all of the server's own API to every caller that no rule denies")
	}
	return warnings, nil
}
