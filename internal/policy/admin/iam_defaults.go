package admin

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// fillIn supplies what an administrator may leave out of its file.
func (c iamChange) fillIn(kind *catalog.Kind, object proto.Message) {
	switch object := object.(type) {
	case *posternv1.Iam_Account:
		c.keepCapabilities(object)
	case *posternv1.Iam_Principal:
		c.fillAccount(kind, object.GetId(), &object.Account)
	case *posternv1.Iam_Group:
		c.fillAccount(kind, object.GetName(), &object.Account)
	case *posternv1.Iam_PolicySet:
		c.fillAccount(kind, object.GetName(), &object.Account)
	case *posternv1.Iam_Policy:
		if !object.GetShared() {
			c.fillAccount(kind, object.GetName(), &object.Account)
		}
	case *posternv1.Iam_Permission:
		c.fillAccount(kind, "", &object.Account)
	}
}

// fillAccount supplies the account of a caller that has just one. An object that is stored without an account stays so.
func (c iamChange) fillAccount(kind *catalog.Kind, key string, account *string) {
	if *account != "" || c.allowsEverywhere(kind.Name, Write) {
		return
	}
	if stored, exists := c.get(kind, key).(interface{ GetAccount() string }); exists && stored.GetAccount() == "" {
		return
	}
	if scopes := c.tx.someIAMScopes(kind.Name, Write); len(scopes) == 1 {
		*account = scopes[0].account
	}
}

// keepCapabilities lets a file leave out what its author may not write, and warns an author who may.
func (c iamChange) keepCapabilities(account *posternv1.Iam_Account) {
	held := as[*posternv1.Iam_Account](c.get(iam.AccountKind, account.GetId())).GetCapabilities()
	if !c.allowsEverywhere(capabilityType, Write) {
		if len(account.GetCapabilities()) == 0 {
			account.Capabilities = slices.Clone(held)
		}
		return
	}
	kept := setOf(account.GetCapabilities())
	if revoked := slices.DeleteFunc(slices.Clone(held), func(name string) bool { return kept[name] }); len(revoked) > 0 {
		c.tx.warnf(iam.AccountKind, account.GetId(), "capabilities", "this revokes the capabilities %.500s: list them to keep them", strings.Join(revoked, ", "))
	}
}
