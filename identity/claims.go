package identity

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/partial"
)

// ClaimNames says which claims make a [Principal]. The zero value gives the
// defaults. A name is tried as a literal key first, and then as a dotted path.
type ClaimNames struct {
	// User holds a user's id. The default is "sub". With "email", the claim
	// email_verified must be true.
	User string
	// Client lists the claims that may hold the client id; the first one present
	// counts. The default is "azp", then "client_id".
	Client []string
	// Roles lists the claims whose roles are united. The default is the first one
	// present of "realm_access.roles" and "roles".
	Roles []string
	// Prefix is put before every id, client id and role, as in "partner/".
	Prefix string
}

var (
	defaultClientClaims = []string{"azp", "client_id"}
	defaultRoleClaims   = []string{"realm_access.roles", "roles"}
)

// Principal reads claims that nobody has verified, under the default limits.
// Claims that name nobody are no error: the result has their roles, and an
// empty Type and ID.
func (n ClaimNames) Principal(claims *structpb.Struct) (*Principal, error) {
	principal, err := n.principal(claims, defaultLimits)
	if err != nil {
		return nil, err
	}
	return principal, nil
}

// principal returns a [partial.Error] together with the part that it could read.
func (n ClaimNames) principal(claims *structpb.Struct, limits limits) (*Principal, error) {
	if !nestsWithin(structpb.NewStructValue(claims), limits.depth) {
		return nil, tooDeep(limits.depth)
	}
	principal := &Principal{Claims: claims}
	namesErr := n.readNames(principal)
	roles, rolesErr := n.roles(claims, limits.roles)
	if errors.Is(rolesErr, ErrTooMany) {
		return nil, cmp.Or(namesErr, rolesErr)
	}
	principal.Roles = roles
	principal.precompute()
	if namesErr == nil && rolesErr == nil {
		return principal, nil
	}
	return principal, &partial.Error{
		Names: namesErr, Roles: rolesErr, Omitted: claims.GetFields()["_claim_names"] != nil || overageMarker(claims, "groups") != "",
		Claims: claims, Principal: principal.Name(), ClientID: principal.ClientID, RoleNames: roles,
	}
}

func (n ClaimNames) readNames(principal *Principal) error {
	client, err := n.clientID(principal.Claims)
	if err != nil {
		return err
	}
	kind, id, err := n.identify(principal.Claims, client)
	if err != nil {
		return err
	}
	principal.Type, principal.ID, principal.ClientID = kind, n.prefixed(id), n.prefixed(client)
	return nil
}

func (n ClaimNames) prefixed(name string) string {
	if name == "" {
		return ""
	}
	return n.Prefix + name
}

func (n ClaimNames) userClaim() string { return cmp.Or(n.User, "sub") }

func (n ClaimNames) clientClaims() []string {
	if len(n.Client) == 0 {
		return defaultClientClaims
	}
	return n.Client
}

func (n ClaimNames) clientID(claims *structpb.Struct) (string, error) {
	for _, claim := range n.clientClaims() {
		if id, err := readName(claim, lookup(claims, claim)); id != "" || err != nil {
			return id, err
		}
	}
	return "", nil
}

// identify returns the type and the unprefixed id, both empty if the claims name nobody.
func (n ClaimNames) identify(claims *structpb.Struct, client string) (kind, id string, err error) {
	sub, err := readName("sub", claims.GetFields()["sub"])
	if err != nil {
		return "", "", err
	}
	if _, present := claims.GetFields()["sub"]; present && sub == "" {
		return "", "", fmt.Errorf("claim %q is empty", "sub")
	}
	user, err := readName(n.userClaim(), lookup(claims, n.userClaim()))
	if err != nil {
		return "", "", err
	}
	machine := isMachine(claims, sub, user, client)
	switch {
	case machine && client == "":
		return "", "", fmt.Errorf("the claims are a machine's, but none of %q holds its client id", n.clientClaims())
	case machine && isGoogle(claims) && n.userClaim() != "sub" && user == "":
		// The account chooses whether its token has an address, and would escape the denies on it.
		return "", "", fmt.Errorf("the user claim %q is missing; a Google service account must ask for a token that includes it", n.userClaim())
	case machine:
		return typeClient, client, nil
	case user == "" && sub != "":
		return "", "", fmt.Errorf("the user claim %q is missing", n.userClaim())
	case user == "":
		return "", "", nil
	case n.User == "email" && !isTrue(claims.GetFields()["email_verified"]):
		return "", "", fmt.Errorf("the e-mail address %s cannot name a user: email_verified is not true", quote(user))
	}
	return typeUser, user, nil
}

func (n ClaimNames) roleClaims(claims *structpb.Struct) []string {
	if len(n.Roles) > 0 {
		return n.Roles
	}
	for i, claim := range defaultRoleClaims {
		if lookup(claims, claim) != nil {
			return defaultRoleClaims[:i+1]
		}
	}
	return defaultRoleClaims
}

func (n ClaimNames) roles(claims *structpb.Struct, limit int) ([]string, error) {
	roles := map[string]struct{}{}
	for _, claim := range n.roleClaims(claims) {
		names, err := readRoles(claims, claim)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			role := n.prefixed(strings.TrimPrefix(name, rolePrefix))
			if strings.HasPrefix(role, rolePrefix) {
				// Whoever next strips the prefix would read it as another role.
				return nil, fmt.Errorf("the role %s in claim %q repeats %q", quote(name), claim, rolePrefix)
			}
			if role != "" {
				roles[role] = struct{}{}
			}
			if len(roles) > limit {
				return nil, fmt.Errorf("%w roles: the limit is %d", ErrTooMany, limit)
			}
		}
	}
	return slices.Sorted(maps.Keys(roles)), nil
}

func readRoles(claims *structpb.Struct, claim string) ([]string, error) {
	if marker := overageMarker(claims, claim); marker != "" {
		return nil, fmt.Errorf("the issuer left out claim %q and sent the overage marker %s; a missing role could hide a deny", claim, marker)
	}
	var roles []string
	for _, item := range items(lookup(claims, claim)) {
		values, err := roleValues(claim, item)
		if err != nil {
			return nil, err
		}
		for _, value := range values {
			name, err := readName(claim, value)
			if err != nil {
				return nil, err
			}
			if claim == "scope" || claim == "scp" {
				roles = append(roles, strings.Split(name, " ")...)
			} else {
				roles = append(roles, name)
			}
		}
	}
	return roles, nil
}

// roleValues returns the names in one item of a roles claim: the item itself, its
// member "value" (SCIM, RFC 9068), or its keys (Zitadel). Any other object is refused,
// since the keys of one such as realm_access would hide the real roles from a deny.
func roleValues(claim string, item *structpb.Value) ([]*structpb.Value, error) {
	if item.GetStructValue() == nil {
		return []*structpb.Value{item}, nil
	}
	members := item.GetStructValue().GetFields()
	if value := members["value"]; !isNull(value) && !marksRole(value) {
		return []*structpb.Value{value}, nil
	}
	var names []*structpb.Value
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !marksRole(members[name]) {
			return nil, fmt.Errorf(`claim %q holds an object that has no "value", and whose member %s is not a role: expected true or an object of strings`, claim, quote(name))
		}
		names = append(names, structpb.NewStringValue(name))
	}
	return names, nil
}

// marksRole reports whether a member's value says that its key is a role that is held.
// Zitadel's value maps the ids of organizations to their domains.
func marksRole(value *structpb.Value) bool {
	for _, member := range value.GetStructValue().GetFields() {
		if _, ok := member.GetKind().(*structpb.Value_StringValue); !ok {
			return false
		}
	}
	return value.GetStructValue() != nil || value.GetBoolValue()
}

// overageMarker names the claim by which the issuer says that another claim did
// not fit in the token, or returns "".
func overageMarker(claims *structpb.Struct, claim string) string {
	fields := claims.GetFields()
	outer, _, _ := strings.Cut(claim, ".")
	switch absent := fields["_claim_names"].GetStructValue().GetFields(); {
	case absent[claim] != nil || absent[outer] != nil:
		return "_claim_names"
	case claim == "groups" && isTrue(fields["hasgroups"]):
		return "hasgroups"
	}
	return ""
}

// readName reads an id or a role: a string, or the digits of a whole number.
// A null gives "".
func readName(claim string, value *structpb.Value) (string, error) {
	found := "an object"
	switch kind := value.GetKind().(type) {
	case nil, *structpb.Value_NullValue:
		return "", nil
	case *structpb.Value_StringValue:
		// Every lone surrogate decodes to this rune, which would merge different names.
		if !strings.ContainsRune(kind.StringValue, utf8.RuneError) {
			return kind.StringValue, nil
		}
		found = "broken Unicode"
	case *structpb.Value_NumberValue:
		if number := kind.NumberValue; number == math.Trunc(number) && math.Abs(number) < firstInexactInteger {
			return strconv.FormatInt(int64(number), 10), nil
		}
		found = "a fraction or a rounded number"
	case *structpb.Value_BoolValue:
		found = "a boolean"
	case *structpb.Value_ListValue:
		found = "a list"
	}
	return "", fmt.Errorf("claim %q holds %s where a name belongs", claim, found)
}
