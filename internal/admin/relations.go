package admin

import "github.com/postern-authz/postern/internal/model"

func relationsAccess() map[*model.Kind]*access { return nil }
