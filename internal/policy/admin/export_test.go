package admin

import "github.com/postern-authz/postern/internal/policy/catalog"

func HasAccess(kind *catalog.Kind) bool { return accessByKind[kind] != nil }
