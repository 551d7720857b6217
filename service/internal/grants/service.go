// Package grants lets callers manage the tuples of objects on which the relations model gives them that right.
package grants

import (
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/unary"
)

type settings struct {
	setPolicyGrants bool
}

// Services returns postern.v1.GrantService. With setPolicyGrants, set_iam_policy alone is enough for some changes.
func Services(backend *api.Backend, setPolicyGrants bool) []api.Service {
	s := settings{setPolicyGrants}
	return []api.Service{unary.NewService(backend, posternv1.File_postern_v1_grant_service_proto, unary.Methods{
		"ListGrants":      unary.Operation(listGrants),
		"AddGrants":       unary.Operation(s.addGrants),
		"RemoveGrants":    unary.Operation(s.removeGrants),
		"ListMembers":     unary.Operation(listMembers),
		"AddMembers":      unary.Operation(addMembers),
		"RemoveMembers":   unary.Operation(removeMembers),
		"ListAssignees":   unary.Operation(listAssignees),
		"AddAssignees":    unary.Operation(s.addAssignees),
		"RemoveAssignees": unary.Operation(s.removeAssignees),
		"SetParent":       unary.Operation(setParent),
		"CreateUser":      unary.Operation(createUser),
		"CreateGroup":     unary.Operation(createGroup),
		"CreateObject":    unary.Operation(createObject),
		"DeleteObject":    unary.Operation(deleteObject),
		"AddLinks":        unary.Operation(addLinks),
		"RemoveLinks":     unary.Operation(removeLinks),
	})}
}
