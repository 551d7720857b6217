package relations_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/postern-authz/postern/internal/model/relations"
)

func TestSubjectsUnderNestedGroupsOfExceptions(t *testing.T) {
	t.Parallel()
	const groups = 5000
	tuples := []string{"doc:d#blocked@group:0#member"}
	var odd []relations.Member
	for i := range groups {
		user := fmt.Sprintf("user:%04d", i)
		tuples = append(tuples, "doc:d#viewer@"+user, fmt.Sprintf("group:%d#member@group:%d#member", i, i+1))
		if i%2 == 0 {
			tuples = append(tuples, fmt.Sprintf("group:%d#member@%s", i, user))
		} else {
			odd = append(odd, relations.Member{Subject: user})
		}
	}
	for name, test := range map[string]struct {
		more []string
		want []relations.Member
	}{
		"those in no group stay": {want: odd},
		"a cycle denies all":     {more: []string{"group:4000#member@group:3000#member"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			policy := build(t, documents("blocked: [group#member]", "viewer: [user] but not blocked"), slices.Concat(tuples, test.more)...)
			listed, err := policy.Subjects("doc:d", "viewer", "user")
			if err != nil {
				t.Fatal(err)
			}
			if got := slices.Collect(listed.Members("")); !slices.Equal(got, test.want) {
				t.Errorf("got %d members, want %d", len(got), len(test.want))
			}
		})
	}
}
