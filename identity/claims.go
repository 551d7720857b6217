package identity

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"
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
	return n.principal(claims, defaultLimits)
}

func (n ClaimNames) principal(claims *structpb.Struct, limits limits) (*Principal, error) {
	if !nestsWithin(structpb.NewStructValue(claims), limits.depth) {
		return nil, tooDeep(limits.depth)
	}
	client, err := n.clientID(claims)
	if err != nil {
		return nil, err
	}
	kind, id, err := n.identify(claims, client)
	if err != nil {
		return nil, err
	}
	roles, err := n.roles(claims, limits.roles)
	if err != nil {
		return nil, err
	}
	principal := &Principal{Type: kind, ID: n.prefixed(id), ClientID: n.prefixed(client), Roles: roles, Claims: claims}
	principal.precompute()
	return principal, nil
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
		name, err := readName(claim, item)
		if err != nil {
			return nil, err
		}
		if claim == "scope" || claim == "scp" {
			roles = append(roles, strings.Split(name, " ")...)
		} else {
			roles = append(roles, name)
		}
	}
	return roles, nil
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
