package identity

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/structpb"
)

// FuzzJSON checks that the decoder agrees with encoding/json, except where it is stricter.
func FuzzJSON(f *testing.F) {
	f.Add(`{"a": [1, -0.5e+3, true, null, "\ud83d\ude00"], "b": {"": {}}}`)
	f.Add(`{"id": 9007199254740993, "near": 9007199254740991, "far": 1e300}`)
	f.Add(`{"a": 1, "\u0061": 2} {}`)
	f.Add(`{"a": [[[[[[[[[1]]]]]]]]], "b" 1,}`)
	f.Fuzz(func(t *testing.T, text string) {
		const depth = 8
		got, err := decodeObject([]byte(text), depth)
		var want map[string]any
		library := json.NewDecoder(strings.NewReader(text))
		library.UseNumber()
		isObject := utf8.ValidString(text) && json.Valid([]byte(text)) && library.Decode(&want) == nil && want != nil
		switch {
		case err != nil && isObject && errors.Is(err, errNotObject), err == nil && !isObject:
			t.Fatalf("got %v, but that it is an object is %t", err, isObject)
		case err == nil && !reflect.DeepEqual(got.AsMap(), withExactNumbers(want)):
			t.Fatalf("got %v, want %v", got, want)
		case err == nil && !nestsWithin(structpb.NewStructValue(got), depth):
			t.Fatal("it is past the limit of nesting")
		}
	})
}

// withExactNumbers makes a float64 of each number, but text of an integer that none stands for alone.
func withExactNumbers(value any) any {
	switch value := value.(type) {
	case json.Number:
		if whole, err := value.Int64(); !strings.ContainsAny(value.String(), ".eE") && (err != nil || whole >= 1<<53 || whole <= -1<<53) {
			return value.String()
		}
		number, _ := value.Float64()
		return number
	case map[string]any:
		for name, member := range value {
			value[name] = withExactNumbers(member)
		}
	case []any:
		for i, item := range value {
			value[i] = withExactNumbers(item)
		}
	}
	return value
}

// FuzzJWT checks that a token has one encoding, and that each error is one short line.
// The damage is put in at a place, since few texts are three parts of base64.
func FuzzJWT(f *testing.F) {
	f.Add(`{"alg":"ES256","typ":"at+JWT"}`, `{"exp":2000000000,"nbf":1.5,"aud":["a"],"cnf":{"jkt":"k"}}`, "", uint(0))
	f.Add(`{"alg":"none"}`, `{"exp":"soon"}`, "=", uint(19))
	f.Add(`{"alg":"RS256","crit":[]}`, `{"exp":1e12}`, "\n", uint(5))
	f.Add(`{"alg":"EdDSA"}`, `{"exp":1699999999,"iat":1800000000}`, "A", uint(70))
	encode, now := base64.RawURLEncoding.EncodeToString, time.Unix(1_700_000_000, 0)
	f.Fuzz(func(t *testing.T, header, claims, damage string, place uint) {
		compact := encode([]byte(header)) + "." + encode([]byte(claims)) + ".c2lnbmF0dXJl"
		place %= uint(len(compact) + 1)
		compact = compact[:place] + damage + compact[place:]
		token, err := parseJWT(compact, defaultLimits.depth)
		if err != nil {
			if said := err.Error(); len(said) > 1000 || strings.ContainsAny(said, "\r\n") || strings.Contains(said, compact) {
				t.Fatalf("the error is unfit for a log: %q", said)
			}
			return
		}
		if string(token.signed)+"."+encode(token.signature) != compact || strings.EqualFold(token.algorithm, "none") || strings.HasPrefix(token.algorithm, "HS") {
			t.Fatalf("%q is read as %+v", compact, token)
		}
		if _, err := token.checkTimes(now); err == nil {
			seconds := func(claim string) float64 {
				return token.claims.GetFields()[claim].GetNumberValue() - float64(now.Unix())
			}
			if seconds("exp") <= -skew.Seconds() || max(seconds("nbf"), seconds("iat")) > skew.Seconds()+1 {
				t.Fatalf("%v is valid at %d", token.claims, now.Unix())
			}
		}
	})
}

// FuzzClaims checks that a principal is what its claims say, and has all of their roles.
func FuzzClaims(f *testing.F) {
	f.Add(`{"sub": "alice", "azp": "web", "groups": ["role:a", "b", 7, null, "b", ""]}`, "")
	f.Add(`{"sub": "batch", "client_id": "batch", "groups": "role:role:a"}`, "partner/")
	f.Add(`{"sub": 12, "groups": ["\ud800"], "_claim_names": {"other": "src"}}`, "")
	f.Add(`{"sub": "a", "azp": "b", "gty": "client-credentials", "groups": ["unknown", " "], "hasgroups": "false"}`, "p/")
	f.Fuzz(func(t *testing.T, text, prefix string) {
		claims, err := decodeObject([]byte(text), defaultLimits.depth)
		if err != nil || strings.HasPrefix(prefix, rolePrefix) {
			return
		}
		principal, err := ClaimNames{Roles: []string{"groups"}, Prefix: prefix}.Principal(claims)
		if err != nil {
			return
		}
		name := func(value *structpb.Value) string {
			if _, isNumber := value.GetKind().(*structpb.Value_NumberValue); isNumber {
				digits, _ := json.Marshal(int64(value.GetNumberValue()))
				return string(digits)
			}
			return value.GetStringValue()
		}
		fields := claims.GetFields()
		if id := principal.ID; principal.Type == typeUser && id != prefix+name(fields["sub"]) ||
			principal.Type == typeClient && id != prefix+name(fields["azp"]) && id != prefix+name(fields["client_id"]) {
			t.Fatalf("the claims do not name %s", principal.Name())
		}
		var want []string
		for _, value := range slices.Concat(fields["groups"].GetListValue().GetValues(), []*structpb.Value{fields["groups"]}) {
			if role := strings.TrimPrefix(name(value), rolePrefix); role != "" {
				want = append(want, prefix+role)
			}
		}
		slices.Sort(want)
		if !slices.Equal(principal.Roles, slices.Compact(want)) {
			t.Fatalf("got the roles %q, want %q", principal.Roles, want)
		}
		for _, role := range principal.Roles {
			if !slices.Contains(principal.Subjects(), rolePrefix+role) {
				t.Errorf("%q is not among %q", role, principal.Subjects())
			}
		}
	})
}
