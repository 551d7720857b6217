package evaluation

import "github.com/postern-authz/postern/service/internal/api"

func Routes(*api.Backend) []api.Route { return nil }
