package storefile

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
)

// excludedPrefix marks an exception to "type:*" in a list of users.
const excludedPrefix = "but not "

// testRun runs one test. It calls the relations model directly, and not the engine, because
// a store file's users are OpenFGA's: they may be usersets, and are not in any directory.
type testRun struct {
	*runner

	name   string
	policy *relations.Policy
}

func (t *testRun) run(test *posternv1.RelationStoreFile_Test) {
	for _, check := range test.GetCheck() {
		objects := t.oneOrMany(check, "object", check.GetObject(), check.GetObjects())
		for _, user := range t.oneOrMany(check, "user", check.GetUser(), check.GetUsers()) {
			t.check(check, user, objects)
		}
	}
	for _, list := range test.GetListObjects() {
		t.listObjects(list)
	}
	for _, list := range test.GetListUsers() {
		t.listUsers(list)
	}
}

func (t *testRun) oneOrMany(check proto.Message, key, one string, many []string) []string {
	switch {
	case (one == "") == (len(many) == 0):
		t.failf(check, key, `a check has exactly one of "%s" and "%[1]ss"`, key)
		return nil
	case one == "":
		return many
	default:
		return []string{one}
	}
}

func assertion(relation string) string { return fmt.Sprintf("assertions[%q]", relation) }

func (t *testRun) record(message proto.Message, relation, question string, result Result) {
	result.Position, result.Name = t.locator.Locate(message, assertion(relation)), t.name+": "+question
	t.results = append(t.results, result)
}

func (t *testRun) check(check *posternv1.RelationStoreFile_Check, user string, objects []string) {
	checker, err := t.policy.Checker(user)
	if err != nil {
		t.failf(check, "user", "%v", err)
		return
	}
	if len(check.GetAssertions()) == 0 {
		t.failf(check, "", `a check needs "assertions", or it tests nothing`)
	}
	for _, object := range objects {
		for relation, expected := range check.GetAssertions() {
			got := checker.Explain(object, relation)
			if got.Code == decision.InvalidResource {
				t.failf(check, assertion(relation), "%s", got.Detail)
			}
			for i := range got.Nearest {
				got.Nearest[i].Line = 0 // It counts lines of the model's text, not of a file.
			}
			question := "check " + relations.Tuple{Object: object, Relation: relation, Subject: user}.String()
			t.record(check, relation, question, Result{Passed: got.Allowed == expected, Check: &Check{expected, got}})
		}
	}
}

func (t *testRun) listObjects(list *posternv1.RelationStoreFile_ListObjects) {
	checker, err := t.policy.Checker(list.GetUser())
	if err != nil {
		t.failf(list, "user", "%v", err)
		return
	}
	for relation, values := range list.GetAssertions() {
		objects, err := checker.Objects(list.GetType(), relation, "")
		if err != nil {
			t.failf(list, assertion(relation), "%v", err)
			continue
		}
		var expected []string
		for _, value := range values.GetValues() {
			expected = append(expected, fmt.Sprint(value.AsInterface()))
		}
		question := fmt.Sprintf("list_objects %s#%s@%s", list.GetType(), relation, list.GetUser())
		t.record(list, relation, question, compare(expected, slices.Collect(objects)))
	}
}

func (t *testRun) listUsers(list *posternv1.RelationStoreFile_ListUsers) {
	var subjectTypes []string
	for _, filter := range list.GetUserFilter() {
		subjectTypes = append(subjectTypes, strings.TrimSuffix(filter.GetType()+"#"+filter.GetRelation(), "#"))
	}
	if subjectTypes == nil {
		t.failf(list, "user_filter", `list_users needs a "user_filter", such as [{type: user}]`)
	}
	for relation, users := range list.GetAssertions() {
		expected := slices.Clone(users.GetUsers())
		for _, user := range users.GetExcludedUsers() {
			expected = append(expected, excludedPrefix+user)
		}
		var got []string
		for _, subjectType := range subjectTypes {
			if subjects, err := t.policy.Subjects(list.GetObject(), relation, subjectType); err != nil {
				t.failf(list, assertion(relation), "%v", err)
			} else {
				got = appendUsers(got, subjects, subjectType, len(users.GetExcludedUsers()) > 0)
			}
		}
		question := fmt.Sprintf("list_users %s#%s@%s", list.GetObject(), relation, strings.Join(subjectTypes, ","))
		t.record(list, relation, question, compare(expected, got))
	}
}

func appendUsers(users []string, subjects *relations.SubjectSet, subjectType string, withExcluded bool) []string {
	if subjects.Everyone {
		users = append(users, subjectType+":*")
	}
	for member := range subjects.Members("") {
		if !member.Excluded {
			users = append(users, member.Subject)
		} else if withExcluded {
			users = append(users, excludedPrefix+member.Subject)
		}
	}
	return users
}

// compare treats the lists as sets.
func compare(expected, got []string) Result {
	slices.Sort(expected)
	slices.Sort(got)
	missing, unexpected := without(expected, got), without(got, expected)
	return Result{Passed: len(missing)+len(unexpected) == 0, Missing: missing, Unexpected: unexpected}
}

func without(sorted, others []string) []string {
	return slices.DeleteFunc(slices.Compact(slices.Clone(sorted)), func(name string) bool {
		_, found := slices.BinarySearch(others, name)
		return found
	})
}
