package evaluation_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

type interopCase[Expected any] struct {
	Request  json.RawMessage `json:"request"`
	Expected Expected        `json:"expected"`
}

func readInterop[File any](t *testing.T, name string) (file File) {
	t.Helper()
	data, err := os.ReadFile(testkit.Shared(t, "conformance/authzen/"+name))
	if err == nil {
		err = json.Unmarshal(data, &file)
	}
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestTodoInterop(t *testing.T) {
	t.Parallel()
	file := readInterop[struct {
		Evaluation  []interopCase[bool]
		Evaluations []interopCase[json.RawMessage]
	}](t, "todo.json")
	if len(file.Evaluation) != 40 || len(file.Evaluations) != 3 {
		t.Fatalf("read %d cases and %d batches", len(file.Evaluation), len(file.Evaluations))
	}
	p := scenario(t, "/apps/todo")
	for _, c := range file.Evaluation {
		p.want(t, "evaluation", string(c.Request), map[bool]string{true: permit, false: noMatch}[c.Expected])
	}
	for _, c := range file.Evaluations {
		// The scenario's own runner compares the text, so an item may have no context.
		var want bytes.Buffer
		if err := json.Compact(&want, c.Expected); err != nil {
			t.Fatal(err)
		}
		p.want(t, "evaluations", string(c.Request), "{'evaluations':"+strings.ReplaceAll(want.String(), `"`, "'")+"}")
	}
}

func TestSearchInterop(t *testing.T) {
	t.Parallel()
	file := readInterop[struct{ Evaluation []interopCase[found] }](t, "search-resource.json")
	if len(file.Evaluation) != 18 {
		t.Fatalf("read %d cases", len(file.Evaluation))
	}
	p := scenario(t, "/apps/search")
	for _, c := range file.Evaluation {
		var want []string
		for _, result := range c.Expected.Results {
			want = append(want, "{'type':'"+result.Type+"','id':'"+result.ID+"'}")
		}
		slices.Sort(want)
		p.want(t, "search/resource", string(c.Request),
			"{'page':{'next_token':'','count':"+strconv.Itoa(len(want))+"},'results':["+strings.Join(want, ",")+"]}")
	}
}

func TestSearchesAgreeWithEvaluations(t *testing.T) {
	t.Parallel()
	p := scenario(t, "/apps/search")
	// Each search is keyed by the two parts that it is given.
	want := map[[2]string][]string{}
	for _, user := range []string{"alice", "bob", "carol", "dan", "erin", "felix"} {
		for number := range 20 {
			for _, name := range []string{"delete", "edit", "view"} {
				id := strconv.Itoa(101 + number)
				who, what, on := subject("user:"+user), action(name), resource("record:"+id)
				allowed := p.post(t, "evaluation", members(who, what, on)).Body == permit
				for search, result := range map[[2]string]string{
					{"subject", members(subject("user"), what, on)}:      user,
					{"resource", members(who, what, resource("record"))}: id,
					{"action", members(who, on)}:                         name,
				} {
					results := want[search]
					if allowed {
						results = append(results, result)
					}
					want[search] = results // An empty result is a case too.
				}
			}
		}
	}
	if len(want) != 60+18+120 {
		t.Fatalf("made %d searches", len(want))
	}
	for search, names := range want {
		if got, _ := p.search(t, search[0], search[1]); got != strings.Join(names, " ") {
			t.Errorf("%s: got %q, want %q", search, got, names)
		}
	}
}

func TestTheExamplePassesItsOwnTests(t *testing.T) {
	t.Parallel()
	clitest.Run(t, "test "+testkit.Root(t)+"/examples/authzen").Want(t, 0, "6 passed, 0 failed")
}

func TestTheBareRoutesNeedADefault(t *testing.T) {
	t.Parallel()
	p := scenario(t, "")
	p.wantRefusal(t, "evaluation", members(alice, read, record1), http.StatusNotFound, "--authzen-default")
	if got := testkit.Fetch(t, p.server.Client, http.MethodGet, p.server.URL+"/.well-known/authzen-configuration", ""); got.Status != http.StatusNotFound {
		t.Errorf("got %+v, want no metadata", got)
	}
	for _, base := range []string{"apps", "iam/acme", "apps/a/b/c", "apps//b", "apps/a/*", "apps/*", "rbac", "/"} {
		clitest.Run(t, "serve --dev --listen 127.0.0.1:0 --policy "+testkit.Root(t)+"/examples/authzen --authzen-default "+base).Want(t, 2, "is no AuthZEN base")
	}
}
