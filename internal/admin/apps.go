package admin

import "github.com/postern-authz/postern/internal/model"

func appsAccess() map[*model.Kind]*access { return nil }
