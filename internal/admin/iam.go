package admin

import "github.com/postern-authz/postern/internal/model"

func iamAccess() map[*model.Kind]*access { return nil }
