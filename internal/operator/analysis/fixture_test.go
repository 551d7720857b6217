package analysis_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	_ "github.com/postern-authz/postern/gen/authorization/v2" // Links one of Postern's own services.
	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// fataler is what tests, benchmarks and rapid's properties have in common.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

// compile loads files that are given as a name and a text in turn.
func compile(t fataler, mode casbin.Mode, files ...string) (*snapshot.Snapshot, source.Problems) {
	t.Helper()
	var all []source.File
	for file := range slices.Chunk(files, 2) {
		all = append(all, source.File{Name: file[0], Data: []byte(file[1])})
	}
	folder, _ := bundle.Sort(all)
	snapshot, warnings, err := snapshot.Compile(folder, snapshot.Options{Mode: mode})
	if err != nil {
		t.Fatalf("%v in %q", err, files)
	}
	return snapshot, warnings
}

// rpc is a method of the service shop.v1.Shop.
type rpc struct {
	name, resourceType, action string
	keys                       []string
}

func (r rpc) path() string { return "/shop.v1.Shop/" + r.name }

func descriptorSet(rpcs ...rpc) *descriptorpb.FileDescriptorSet {
	service := &descriptorpb.ServiceDescriptorProto{Name: new("Shop")}
	for _, r := range rpcs {
		method := &descriptorpb.MethodDescriptorProto{Name: &r.name, Options: new(descriptorpb.MethodOptions)}
		option := &guardv1.Method{ResourceType: r.resourceType, Action: r.action, Public: r.name == "Ping"}
		for _, key := range r.keys {
			option.Dimensions = append(option.Dimensions, &guardv1.Dimension{Name: key})
		}
		if proto.Size(option) > 0 {
			proto.SetExtension(method.GetOptions(), guardv1.E_Method, option)
		}
		service.Method = append(service.Method, method)
	}
	return &descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{
		{Name: new("shop.proto"), Package: new("shop.v1"), Service: []*descriptorpb.ServiceDescriptorProto{service}},
	}}
}

func methodsOf(t fataler, rpcs ...rpc) []analysis.Method {
	t.Helper()
	data, err := proto.Marshal(descriptorSet(rpcs...))
	if err != nil {
		t.Fatalf("%v", err)
	}
	methods, err := analysis.ReadDescriptors(strings.NewReader(string(data)))
	if err != nil {
		t.Fatalf("%v", err)
	}
	return methods
}

// The names of which random policies are made, and a request for each case that they tell apart.
var (
	callers      = []string{"role:a", "role:b", "role:x:y", "user:a", "user:v", "client:w", "x:y"}
	typePatterns = []string{"*", "t*", "t.*", "t.x", "t.other", "shop.*"}
	pathPatterns = []string{"*", "/shop.*", "shop.v1.Shop/Get*", "/shop.v1.Shop/GetX", "/", "/h/*", "/h//x"}
	actions      = []string{"*", "r*", "read", "write"}
	values       = []string{"*", "other", "a%26b"}
	shop         = []rpc{{"GetX", "t.x", "read", []string{"j", "k"}}, {"GetY", "t.y", "rate", []string{"k"}}, {"UpdateX", "t.x", "write", nil}, {name: "GetZ"}}
	allRequests  = enumerate()
)

// request is a question for one kind of rule.
type request struct {
	casbin.Request

	isPath bool
}

func enumerate() (all []request) {
	for _, action := range []string{"read", "write", "rate", "z"} {
		for _, resourceType := range []string{"t.x", "t.other", "t.y", "tz", "shop.z", "z"} {
			for _, dimensions := range rows([]string{"j", "k"}, "", "other", "a&b", "z") {
				all = append(all, request{Request: casbin.Request{ResourceType: resourceType, Action: action, Dimensions: dimensions}})
			}
		}
		for _, path := range []string{"/shop.z", "/shop.v1.Shop/GetZ", "/shop.v1.Shop/GetX", "/", "/h/z", "/h//x", "/z"} {
			all = append(all, request{casbin.Request{ResourceType: path, Action: action}, true})
		}
	}
	return all
}

// rows returns every way to give the keys values. The empty value leaves a key out.
func rows(keys []string, values ...string) []map[string]string {
	if len(keys) == 0 {
		return []map[string]string{{}}
	}
	var all []map[string]string
	key := keys[0]
	for _, rest := range rows(keys[1:], values...) {
		for _, value := range values {
			row := maps.Clone(rest)
			all = append(all, row)
			if value != "" {
				row[key] = value
			}
		}
	}
	return all
}

// oracle answers for one caller by the server's own evaluator.
func oracle(snapshot *snapshot.Snapshot, subjects ...string) func(request) bool {
	subjects = append(slices.Clone(subjects), "role:unknown")
	first := map[bool]*casbin.Filter{false: snapshot.Guard.Filter(subjects, "t", "a"), true: snapshot.Guard.PathFilter(subjects, "t", "a")}
	var last request
	var filter *casbin.Filter
	return func(r request) bool {
		if r.ResourceType != last.ResourceType || r.Action != last.Action {
			last, filter = r, first[r.isPath].For(r.ResourceType, r.Action)
		}
		return filter.Allows(r.Dimensions)
	}
}

// matches is an independent implementation of rule matching.
func matches(access analysis.Access, r request) bool {
	like := func(pattern, name string) bool {
		stem, isPrefix := strings.CutSuffix(pattern, "*")
		return pattern == name || (isPrefix && strings.HasPrefix(name, stem))
	}
	if r.isPath != (access.Path != "") || strings.Contains(r.ResourceType, "//") || !like(access.Path+access.Type, r.ResourceType) || !like(access.Action, r.Action) {
		return false
	}
	conditions, _ := url.ParseQuery(strings.TrimPrefix(access.Dimensions, "*"))
	for key, want := range conditions {
		if value, present := r.Dimensions[key]; !present || !like(want[0], value) {
			return false
		}
	}
	return true
}

func anyMatches(accesses []analysis.Access, r request) bool {
	return slices.ContainsFunc(accesses, func(access analysis.Access) bool { return matches(access, r) })
}

// randomPolicy is a random policy.
type randomPolicy struct {
	random *rand.Rand
	mode   casbin.Mode
	// lines are resource rules, path rules and links, in any order.
	lines []string
	// subjectCount is how many of the subjects have rules. Fewer make the index deeper.
	subjectCount int
}

func drawPolicy(t *rapid.T) *randomPolicy {
	p := &randomPolicy{random: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))} //nolint:gosec // Test data must repeat.
	p.mode, p.subjectCount = pick(p, casbin.ModePath, casbin.ModeResource, casbin.ModeResource, casbin.ModeMixed), pick(p, 1, 3, 8, 8)
	for range pick(p, 2, 6, 12, 60) {
		p.lines = append(p.lines, p.line())
	}
	return p
}

func pick[T any](p *randomPolicy, from ...T) T { return from[p.random.IntN(len(from))] }

// pickNarrow favors the later, narrower patterns, as the wide ones would cover all the rest.
func pickNarrow(p *randomPolicy, from []string) string {
	return from[max(p.random.IntN(len(from)), p.random.IntN(len(from)))]
}

func (p *randomPolicy) line() string {
	subjects := append(slices.Clone(callers), "role:unknown")
	subject, effect := pick(p, subjects[:p.subjectCount]...), pick(p, "allow", "allow", "allow", "deny")
	if p.random.IntN(5) == 0 {
		subject = pick(p, "a", "a", "x:y") // Denies reach two readings of these.
	}
	switch {
	case p.random.IntN(6) == 0:
		return fmt.Sprintf("g, %s, %s", pick(p, append(subjects, subject)...), pick(p, "role:a", "role:b", "role:x:y", "role:unknown"))
	case p.mode.UsesPaths(p.random.IntN(2) == 0):
		path := pickNarrow(p, pathPatterns)
		if strings.Contains(path, "//") {
			effect = "allow" // Such a deny does not load.
		}
		return fmt.Sprintf("p, %s, %s, %s, %s", subject, path, pickNarrow(p, actions), effect)
	}
	j, k := "j="+pickNarrow(p, values), "k="+pickNarrow(p, values)
	return fmt.Sprintf("p, %s, %s, %s, %s, %s", subject, pickNarrow(p, typePatterns), pickNarrow(p, actions), pick(p, "*", j, k, j+"&"+k, k+"&"+j), effect)
}

// load puts each line at the same number in the file of its kind.
func (p *randomPolicy) load(t fataler) *snapshot.Snapshot {
	t.Helper()
	files := map[bool]string{}
	for _, line := range p.lines {
		isPath := strings.Count(line, ",") == 4
		files[isPath] += line + "\n"
		files[!isPath] += "\n"
	}
	snapshot, _ := compile(t, p.mode, "paths.csv", files[true], "rules.csv", files[false])
	return snapshot
}

func (p *randomPolicy) String() string { return string(p.mode) + "\n" + strings.Join(p.lines, "\n") }

// callOf returns what decides a call with some dimensions, and what it needs permission for.
func callOf(mode casbin.Mode, r rpc, dimensions map[string]string) (asked, need request) {
	need = request{Request: casbin.Request{ResourceType: r.resourceType, Action: r.action, Dimensions: dimensions}}
	derived := map[bool]string{true: "read", false: "write"}[strings.HasPrefix(r.name, "Get")]
	if r.resourceType == "" {
		need.ResourceType, need.Action = "shop.v1.Shop", derived
	}
	if mode.UsesPaths(r.resourceType != "") {
		return request{casbin.Request{ResourceType: r.path(), Action: derived}, true}, need
	}
	return need, need
}
