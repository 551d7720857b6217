package admin

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// cascadeIAMLater gathers the deleted principals and accounts, so that the puts are read, and each group is rewritten, only once.
func cascadeIAMLater(tx *Tx, deleted proto.Message) {
	if tx.iamDeletions == nil {
		tx.cascades = append(tx.cascades, changeIn(tx).cascade)
	}
	tx.iamDeletions = append(tx.iamDeletions, deleted)
}

func (c iamChange) cascade() {
	principals, accounts := map[string]*posternv1.Iam_Principal{}, map[catalog.Symbol]bool{}
	for _, deleted := range c.tx.iamDeletions {
		switch deleted := deleted.(type) {
		case *posternv1.Iam_Principal:
			principals[deleted.GetId()] = deleted
		case *posternv1.Iam_Account:
			accounts[iam.NamedAccountSymbol(deleted.GetId())] = true
			c.checkNotNamed(deleted.GetId())
		}
	}
	c.tx.iamDeletions = nil
	for _, put := range c.tx.puts {
		switch object := put.Message.(type) {
		case *posternv1.Iam_Group:
			if at := slices.IndexFunc(object.GetMembers(), func(member string) bool { return principals[member] != nil }); at >= 0 {
				c.refusef("cannot delete %s, as it would stay a member of %s without its limits: remove it there too, or keep it",
					idOf(iam.PrincipalKind, object.GetMembers()[at]), idOf(iam.GroupKind, object.GetName()))
			}
		case *posternv1.Iam_ResourcePolicy:
			for _, link := range put.Kind.Check(object).Mentions {
				if accounts[link.Symbol] {
					c.refusef(stillNamed, idOf(iam.AccountKind, link.Name), idOf(iam.ResourcePolicyKind, object.GetResource()))
				}
			}
		}
	}
	c.dropMemberships(principals)
}

const stillNamed = "cannot delete %s, as it is a Principal in %s, which would pass to the next account of that name"

func (c iamChange) checkNotNamed(account string) {
	var hidden bool
	var readable []string
	for id := range c.stored.Dependents(iam.NamedAccountSymbol(account)) {
		switch {
		case c.tx.touches(id):
		case c.tx.hidden(id):
			hidden = true
		default:
			readable = append(readable, id.Key)
		}
	}
	if len(readable) > 0 {
		c.refusef(stillNamed, idOf(iam.AccountKind, account), idOf(iam.ResourcePolicyKind, slices.Min(readable)))
	} else if hidden {
		c.refusef(stillNamed, idOf(iam.AccountKind, account), "a resource policy that you may not read")
	}
}

// dropMemberships takes deleted principals out of the groups in which their limits counted, which needs no right on those.
// Other memberships go only if the caller may write the group, or a stranger could strip a user by listing and deleting it.
func (c iamChange) dropMemberships(principals map[string]*posternv1.Iam_Principal) {
	byGroup := map[string][]*posternv1.Iam_Principal{}
	for id, principal := range principals {
		for name := range iam.From(c.tx.Policies).GroupsOf(id) {
			byGroup[name] = append(byGroup[name], principal)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byGroup)) {
		if c.tx.touches(idOf(iam.GroupKind, name)) {
			continue
		}
		group := as[*posternv1.Iam_Group](c.get(iam.GroupKind, name))
		leaves, needsRights, mayWrite := map[string]bool{}, false, c.tx.Can(iam.GroupKind, Write, group)
		for _, principal := range byGroup[name] {
			inside, outside := c.overlap(group, c.listingScope(principal))
			if inside || mayWrite {
				leaves[principal.GetId()], needsRights = true, needsRights || outside
				// The scope is the principal's, or another account's group could stand in the way of its deletion.
				c.tx.needIfDenied(iam.GroupKind.Name, c.ownScope(principal).dimensions())
			}
		}
		if len(leaves) == 0 {
			continue
		}
		smaller := proto.CloneOf(group)
		smaller.Members = slices.DeleteFunc(smaller.GetMembers(), func(member string) bool { return leaves[member] })
		if needsRights {
			first := slices.MinFunc(byGroup[name], func(a, b *posternv1.Iam_Principal) int { return cmp.Compare(a.GetId(), b.GetId()) })
			done := c.tx.needs.because(catalog.Change{Kind: iam.PrincipalKind, Key: first.GetId(), Before: first})
			c.need(iam.GroupKind, group, smaller)
			c.tx.checkRemoval(iam.GroupKind, group, smaller)
			done()
		}
		c.tx.putUnchecked(iam.GroupKind, name, smaller)
	}
}

func (c iamChange) refusef(format string, args ...any) {
	c.tx.err = cmp.Or[error](c.tx.err, connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf(format, args...)))
}

func idOf(kind *catalog.Kind, key string) catalog.ID { return catalog.ID{Kind: kind.Name, Key: key} }
