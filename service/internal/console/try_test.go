package console_test

import (
	"encoding/json"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	bobReadsTheKiosk = "#/try?model=relations&subject=user:bob&action=reader&resource=device:kiosk-7"
	platformTeam     = "https://example.com/attr/team/value/platform"
)

func (p *tab) copied(button string) string {
	p.t.Helper()
	p.click(button)
	return p.await(`document.querySelector("#snippet").textContent`, "a snippet", func(got string) bool {
		return got != "" && strings.HasPrefix(got, "curl") == (button == "#copy-curl")
	})
}

func TestEveryModelIsAskedExplainedAndCopied(t *testing.T) {
	t.Parallel()
	server := serve(t, policy(t))
	page := visit(t, server, "")
	tests := []struct {
		link, reason, path string
		says               []string
	}{
		{link: aliceWrites, reason: "ALLOWED", path: "the subject has role:editor", says: []string{"p, role:editor, docs.*, *, project=handbook, allow", "rules.csv:4"}},
		{link: strings.Replace(aliceWrites, "handbook", "payroll", 1), reason: "NO_MATCH", says: []string{"Denied", "Nearest rules", "rules.csv:4"}},
		{link: aliceWrites + "&role=contractor&dimension=x%3D", reason: "ALLOWED"},
		{
			link:   "#/try?model=abac&subject=user:zoe&action=read&claims={\"team\":\"platform\"}&obligation=https://example.com/obl/drm/value/watermark&resource=" + platformTeam,
			reason: "ALLOWED", says: []string{"platform-team", "Obligations https://example.com/obl/drm/value/watermark"},
		},
		{link: "#/try?model=abac&subject=user:alice&action=read&resource=https://example.com/reg_res/none/value/such", reason: "UNKNOWN_RESOURCE"},
		{
			link: `#/try?model=iam&subject=user:alice&action=fleet:Unlock&resource=frn:production:fleet:truck/7&context={"mfa_present":true}`, reason: "ALLOWED",
			path: "user:alice | member of group dispatchers | bound in account production to policy set dispatching | policy run-trucks | statement RunTrucks",
		},
		{
			link: bobReadsTheKiosk, reason: "ALLOWED", says: []string{"reader of"},
			path: "user:bob | group:payments | group:staff | organization:stores | project:checkout | device:kiosk-7",
		},
		{
			link:   `#/try?model=apps&tenant=clinic&subject=user:alice&action=amend&type=chart&resource=c-1&attributes={"ward":"east"}&context={"ip":"10.20.3.4"}`,
			reason: "ALLOWED", says: []string{"own-ward", "role physician"},
		},
	}
	var names []string
	for _, definition := range models.All {
		names = append(names, definition.Name)
	}
	page.wantText(".question .segments label", strings.Join(names, " | "))
	for i, test := range tests {
		page.show(test.link)
		page.wantText(".coded code", test.reason)
		page.wantAll("#answer", test.says...)
		if test.path != "" {
			page.wantText(".path .node", test.path)
		}
		if got := runCurl(t, page.copied("#copy-curl"), server.Issuer.Token(t, "carol", "admin")); got != test.reason {
			t.Errorf("%s: curl got %s, want %s", test.link, got, test.reason)
		}
		testkit.WriteFile(t, filepath.Join(server.Dir, strconv.Itoa(i)+".test.yaml"), page.copied("#copy-test"))
	}
	clitest.Run(t, "test "+server.Dir).Want(t, 0, strconv.Itoa(len(tests))+" passed, 0 failed")
}

// runCurl returns the reason code that a copied command gets.
func runCurl(t *testing.T, command, token string) string {
	t.Helper()
	if _, err := exec.LookPath("curl"); err != nil {
		testkit.Missing(t, "curl")
	}
	if strings.Contains(command, "eyJ") {
		t.Errorf("the command holds a token: %s", command)
	}
	shell := exec.CommandContext(t.Context(), "sh", "-c", command) //nolint:gosec // pasting it is the test
	shell.Env = append(os.Environ(), "POSTERN_TOKEN="+token)
	out, err := shell.Output()
	var reply struct {
		Decision struct {
			Reason struct {
				Code string `json:"code"`
			} `json:"reason"`
		} `json:"decision"`
	}
	if err != nil || json.Unmarshal(out, &reply) != nil {
		t.Fatalf("%s\ngot %s, %v", command, out, err)
	}
	return reply.Decision.Reason.Code
}

func TestCopiesKeepOddText(t *testing.T) {
	t.Parallel()
	const odd = "it's \"$HOME\" `echo x` $(echo y) \\n !1 #2 &a *b: [c], {d} é😀\t\u0085\u2028\u007f\ufeff\n- end"
	claims, err := structpb.NewStruct(map[string]any{
		odd: odd, "<<": "no", "null": nil, "__proto__": map[string]any{}, "": []any{},
		"texts":   []any{"000123", "1.10", "true", "~", "", " ", "2026-01-01", "a: b", "a:", "Null", ".inf"},
		"numbers": []any{1e21, 1e-7, -1.5, []any{0, map[string]any{"a": false, "b": 1}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	encoded, err := claims.MarshalJSON()
	if err != nil {
		t.Fatal(err)
	}
	server := serve(t, policy(t), withAuditedInputs)
	page := visit(t, server, tryLink(url.Values{"model": {"abac"}, "subject": {`user:o'neil"$x`}, "action": {"read"}, "resource": {platformTeam}, "claims": {string(encoded)}}))
	page.wantText(".coded code", "NOT_ENTITLED")

	runCurl(t, page.copied("#copy-curl"), server.Issuer.Token(t, "shell", "admin"))
	var asked *structpb.Struct
	for _, record := range server.Trail.All() {
		if record.Caller == "user:shell" && record.Subject.Principal == `user:o'neil"$x` {
			asked = record.Subject.Claims
		}
	}
	if diff := cmp.Diff(claims, asked, protocmp.Transform()); diff != "" {
		t.Errorf("curl sent other claims (-want +got):\n%s", diff)
	}

	testCase := page.copied("#copy-test")
	tests, err := bundle.DecodeTests(source.File{Name: "odd.test.yaml", Data: []byte(testCase)})
	if err != nil {
		t.Fatalf("%v in\n%s", err, testCase)
	}
	if diff := cmp.Diff(claims, tests[0].GetClaims(), protocmp.Transform()); diff != "" {
		t.Errorf("the test case has other claims (-want +got):\n%s", diff)
	}
	testkit.WriteFile(t, filepath.Join(server.Dir, "odd.test.yaml"), testCase)
	clitest.Run(t, "test "+server.Dir).Want(t, 0, "1 passed, 0 failed")
}

func TestAQuestionByKeyboardAlone(t *testing.T) {
	t.Parallel()
	page := open(t, serve(t, policy(t)), "")
	page.wantValue("document.activeElement.id", "sign-in")
	page.press(kb.Enter)
	page.wantText("#caller", "user:dev")
	page.press(kb.Tab)
	page.wantText(":focus", "Skip to the content")
	page.press(kb.Enter, kb.Tab, kb.ArrowRight, kb.ArrowRight, kb.ArrowRight)
	page.wantValue("location.hash", "#/try?model=relations")

	for _, field := range []struct{ typed, suggestion string }{{"bob", "user:bob"}, {"kiosk", "device:kiosk-7"}, {"reader", "reader"}} {
		page.press(kb.Tab, field.typed)
		page.wantText("[role=option]", field.suggestion)
		page.press(kb.ArrowDown)
		page.wantValue(`document.getElementById(document.activeElement.getAttribute("aria-activedescendant")).textContent`, field.suggestion)
		page.press(kb.Enter)
		page.wantValue("document.activeElement.value", field.suggestion)
	}
	page.wantValue("getComputedStyle(document.activeElement).outlineStyle", "solid")
	page.press(kb.Enter)
	page.wantText(".verdict h2", "Allowed")
	page.wantValue("location.hash", bobReadsTheKiosk)

	page.fill("#action", "writer")
	page.press(kb.Enter)
	page.wantText(".verdict h2", "Denied")
	page.wantValue("history.back()", "undefined")
	page.wantText(".verdict h2", "Allowed")
}

func TestInvalidFieldsAreReported(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, policy(t)), "")
	const abac = "#/try?model=abac&subject=user:alice&action=read&resource=" + platformTeam
	for link, want := range map[string][2]string{
		aliceWrites + "&dimension=project":           {"dimension", "key=value"},
		aliceWrites + "&dimension=project%3Dother":   {"dimension", "two values"},
		strings.Replace(aliceWrites, "user:", "", 1): {"subject", "such as user:alice"},
		abac + "&claims={":                           {"claims", "not JSON"},
		abac + "&claims=[]":                          {"claims", "a JSON object"},
		abac + `&claims={"id":9007199254740993}`:     {"claims", "9007199254740993 is too large"},
		abac + `&claims={"a":1e999}`:                 {"claims", "too large"},
		"#/try?model=apps&action=view&resource=a":    {"tenant", "Name a tenant"},
	} {
		page.show(link)
		page.wantAll(".field:has(#"+want[0]+"[aria-invalid=true]) .field-error", want[1])
	}
	page.show(abac + "&resource=not+a+URI")
	page.wantAll("#answer", "That did not work", "URI")

	// Without a subject, the question is about the visitor.
	page.show("#/try?action=anything&resource=at.all")
	page.wantText(".path .node", "the subject has role:admin")
	page.wantAll(".verdict", "this answer is about you")
	page.wantCount("#copy-test:disabled", 1)

	// Only guard rules see the roles in a question, so no other model offers or sends them.
	for _, link := range []string{
		abac, bobReadsTheKiosk,
		"#/try?model=iam&subject=user:alice&action=fleet:Read&resource=frn:production:fleet:truck/7",
		"#/try?model=apps&tenant=clinic&subject=user:alice&action=view&resource=checkups",
	} {
		page.show(link + "&role=editor")
		if command := page.copied("#copy-curl"); strings.Contains(command, "editor") {
			t.Errorf("%s sends a role: %s", link, command)
		}
		page.wantCount("#role", 0)
	}
}
