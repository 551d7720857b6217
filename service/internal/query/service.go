package query

import "github.com/postern-authz/postern/service/internal/api"

func Services(*api.Backend) []api.Service { return nil }
