package casbin

import (
	"bytes"
	"path"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// readModel returns the operator's model of some files, or nil if a built-in model applies.
func (c *config) readModel(files []File) (*custom.Model, error) {
	file := c.model
	if file == nil {
		file = findModel(files)
	}
	if file == nil {
		return nil, nil //nolint:nilnil // Having no model is the usual case.
	}
	model, err := custom.ReadModel(*file, c.modelOptions)
	if err == nil && c.model == nil {
		err = checkOneModel(*file, model, files)
	}
	if err != nil || (model.Dialect == custom.Stock && model.IsBuiltin()) {
		return nil, err
	}
	return model, nil
}

func findModel(files []File) *File {
	if at := slices.IndexFunc(files, func(file File) bool { return source.IsModel(file.Name) }); at >= 0 {
		return &files[at]
	}
	return nil
}

// checkOneModel refuses files of which some were written for another model.
func checkOneModel(first File, model *custom.Model, files []File) error {
	folder := path.Dir(first.Name)
	for _, file := range files {
		switch {
		case source.IsModel(file.Name) && !bytes.Equal(file.Data, first.Data):
			if other, err := custom.ReadModel(file, custom.Options{}); err != nil || !other.IsBuiltin() || !model.IsBuiltin() {
				return source.Errorf(Position{File: file.Name}, "a policy has one model, and this one differs from %s", first.Name)
			}
		case source.IsModel(file.Name), folder == ".", strings.HasPrefix(file.Name, folder+"/"), model.IsBuiltin():
		case !slices.ContainsFunc(files, func(other File) bool {
			return source.IsModel(other.Name) && path.Dir(other.Name) == path.Dir(file.Name)
		}):
			return source.Errorf(Position{File: file.Name}, "these rules are not beside the model %s; move the model to the top of the folder if it is theirs too", first.Name)
		}
	}
	return nil
}

// modeUnder returns the mode of a policy with its own model.
func (c *config) modeUnder(model *custom.Model) (Mode, error) {
	mode := ModeResource
	switch {
	case model.Dialect == custom.PrefixedPaths:
		mode = ModePath
	case model.Dialect == custom.Stock && c.mode != "":
		mode = c.mode
	}
	if c.mode != "" && c.mode != mode {
		return "", source.Errorf(model.Position("r"), "this request makes the mode %s, but %s was asked for", mode, c.mode)
	}
	return mode, nil
}
