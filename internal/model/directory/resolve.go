package directory

import (
	"fmt"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/alias"
	"github.com/postern-authz/postern/internal/model"
)

// ResolveName returns the subject of a principal that is given as "type:id".
func ResolveName(directory Directory, principal string) *model.Subject {
	if err := CheckPrincipal(principal); err != nil {
		return model.Refused(decision.InvalidSubject, err.Error())
	}
	return complete(directory, &model.Subject{Principal: principal, Origin: model.Origin{Form: audit.ByName}})
}

// ResolveEmail returns the subject that has an e-mail address. If none is stored,
// that is the user whose id is the address.
func ResolveEmail(directory Directory, email string) *model.Subject {
	subject := &model.Subject{Principal: "user:" + email, Origin: model.Origin{Form: audit.ByEmail, Email: email, Address: email}}
	if err := CheckPrincipal(subject.Principal); err != nil {
		return model.Refused(decision.InvalidSubject, err.Error())
	}
	if stored, ok := directory.ByEmail(email); ok {
		subject.Principal, subject.Origin.Address = stored.GetId(), stored.GetEmail()
	}
	return complete(directory, subject)
}

// ResolveClaims returns the subject of what has been read from claims or a token.
func ResolveClaims(directory Directory, subject model.Subject) *model.Subject {
	subject.Origin = model.Origin{Form: audit.ByClaims}
	subject.Alias = resolveAlias(directory, &subject)
	return complete(directory, &subject)
}

// resolveAlias returns the subject under its other name, with what is stored about that name, or nil.
func resolveAlias(directory Directory, subject *model.Subject) *model.Subject {
	name := alias.Of(subject.Principal, subject.ClientID)
	if name == "" {
		return nil
	}
	return complete(directory, &model.Subject{
		Principal: name, Roles: subject.Roles, Given: subject.Given, Origin: model.Origin{Form: audit.ByClaims},
	})
}

// Reresolve returns the subject that this directory gives in place of one that another gave.
func Reresolve(directory Directory, subject *model.Subject) *model.Subject {
	var resolved *model.Subject
	switch subject.Origin.Form {
	case audit.ByName:
		resolved = ResolveName(directory, subject.Principal)
	case audit.ByEmail:
		resolved = ResolveEmail(directory, subject.Origin.Email)
	case audit.ByClaims:
		resolved = ResolveClaims(directory, model.Subject{Principal: subject.Principal, ClientID: subject.ClientID, Unread: subject.Unread})
	default:
		// It was not resolved through a directory, but a record does not hold its alias.
		if subject.Alias != nil || alias.Of(subject.Principal, subject.ClientID) == "" {
			return subject
		}
		resolved = subject.Assuming(nil, nil)
		resolved.Alias = resolveAlias(Empty, subject)
		return resolved
	}
	return resolved.Assuming(model.RolesWithout(subject.Roles, subject.Origin.StoredRoles), subject.Given)
}

// complete adds what the directory stores about a subject.
func complete(directory Directory, subject *model.Subject) *model.Subject {
	if len(subject.Principal) > model.MaxNameBytes {
		return model.Refused(decision.InvalidSubject, fmt.Sprintf("the principal is longer than %d bytes", model.MaxNameBytes))
	}
	if stored, ok := directory.ByID(subject.Principal); ok {
		subject.Origin.StoredClaims = stored.GetClaims()
		subject.Origin.StoredRoles = model.RolesWithout(model.MergeRoles(stored.GetRoles()), model.MergeRoles(subject.Roles))
		subject.Roles = model.MergeRoles(subject.Roles, stored.GetRoles())
	}
	return subject
}
