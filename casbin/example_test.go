package casbin_test

import (
	"fmt"
	"log"

	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"

	"github.com/postern-authz/postern/casbin"
)

func Example() {
	policy, err := casbin.Parse([]casbin.File{{Name: "policy.csv", Data: []byte(`
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:contractor, policy.*, delete, *, deny
g, user:alice, role:hr-admin
`)}})
	if err != nil {
		log.Fatal(err)
	}
	for _, action := range []string{"write", "delete"} {
		answer := policy.Enforce([]string{"user:alice", "role:contractor"}, casbin.Request{
			ResourceType: "policy.attribute",
			Action:       action,
			Dimensions:   map[string]string{"namespace": "hr.io"},
		})
		fmt.Println(action, answer.Code, answer.Source())
	}
	// Output:
	// write ALLOWED policy.csv:2
	// delete EXPLICIT_DENY policy.csv:3
}

func ExamplePolicy_Filter() {
	policy, err := casbin.Parse([]casbin.File{{Name: "policy.csv", Data: []byte(`
p, role:auditor, document, read, *, allow
p, role:auditor, document, read, team=legal, deny
`)}})
	if err != nil {
		log.Fatal(err)
	}
	filter := policy.Filter([]string{"role:auditor"}, "document", "read")
	everyTeam := map[string]string{"team": "*"}
	fmt.Println("all rows:", filter.Decide(everyTeam).Allowed)
	fmt.Println("some row:", filter.DecideList(everyTeam).Allowed)
	for _, team := range []string{"sales", "legal"} {
		fmt.Println(team+":", filter.Allows(map[string]string{"team": team}))
	}
	// Output:
	// all rows: false
	// some row: true
	// sales: true
	// legal: false
}

func ExampleParse_errors() {
	_, err := casbin.Parse([]casbin.File{{Name: "policy.csv", Data: []byte(`
p, role:temp, *.key, read, *, deny
p, role:temp, document, read, team=legal, dney
`)}})
	fmt.Println(err)
	// Output:
	// policy.csv:2:15: a star can only end the resource type: Casbin would read "*.key" as "*"
	// policy.csv:3:43: the effect is "dney"; write "allow" or "deny"
}

func ExampleFilter_SQL() {
	policy, err := casbin.Parse([]casbin.File{{Name: "policy.csv", Data: []byte(`
p, role:auditor, document, read, team=*, allow
p, role:auditor, document, read, hold=*, deny
`)}})
	if err != nil {
		log.Fatal(err)
	}
	condition, args, err := policy.Filter([]string{"role:auditor"}, "document", "read").SQL(casbin.Table{
		Dialect: casbin.PostgreSQL,
		Columns: map[string]string{"team": "d.team", "hold": "d.hold_id"},
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("SELECT title FROM documents d WHERE", condition, "LIMIT 50", args)
	// Output:
	// SELECT title FROM documents d WHERE ((((d.team) IS NOT NULL)) AND NOT (((d.hold_id) IS NOT NULL))) LIMIT 50 []
}

func ExampleHolder() {
	var rules casbin.Holder // Give &rules to the guard.
	for _, effect := range []string{"allow", "dney", "deny"} {
		policy, err := casbin.FromAdapter(stringadapter.NewAdapter("p, role:auditor, document, read, *, " + effect))
		if err == nil { // Otherwise the last good policy stays.
			rules.Set(policy)
		}
		now := rules.Current()
		fmt.Println(now.Revision, now.Policy.Enforce([]string{"role:auditor"}, casbin.Request{ResourceType: "document", Action: "read"}).Code)
	}
	// Output:
	// 1 ALLOWED
	// 1 ALLOWED
	// 2 EXPLICIT_DENY
}
