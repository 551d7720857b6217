// Package grants lets callers manage the tuples of objects on which the relations model gives them that right.
package grants

import (
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/unary"
)

// Services returns postern.v1.GrantService.
func Services(backend *api.Backend) []api.Service {
	return []api.Service{unary.NewService(backend, posternv1.File_postern_v1_grant_service_proto, unary.Methods{
		"ListGrants":      unary.Operation(listGrants),
		"AddGrants":       unary.Operation(addGrants),
		"RemoveGrants":    unary.Operation(removeGrants),
		"ListMembers":     unary.Operation(listMembers),
		"AddMembers":      unary.Operation(addMembers),
		"RemoveMembers":   unary.Operation(removeMembers),
		"ListAssignees":   unary.Operation(listAssignees),
		"AddAssignees":    unary.Operation(addAssignees),
		"RemoveAssignees": unary.Operation(removeAssignees),
		"SetParent":       unary.Operation(setParent),
		"CreateUser":      unary.Operation(createUser),
		"CreateGroup":     unary.Operation(createGroup),
	})}
}
