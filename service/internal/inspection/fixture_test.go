package inspection_test

import (
	"path/filepath"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// folder has rules, objects that the confined roles may read, and objects that none of them may.
func folder(tb testing.TB) servertest.Files {
	tb.Helper()
	files := servertest.Files{}
	for _, name := range []string{"rules.csv", "open.yaml", "hidden.yaml"} {
		files[name] = testkit.ReadFile(tb, filepath.Join("testdata", name))
	}
	return files
}

func inspect(tb testing.TB, server *servertest.Server, roles ...string) posternv1connect.InspectionServiceClient {
	tb.Helper()
	return posternv1connect.NewInspectionServiceClient(server.As(tb, roles...), server.URL)
}

// must returns a function that returns a call's reply, or fails the test on its error.
func must[T any](reply T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		if err != nil {
			tb.Fatal(err)
		}
		return reply
	}
}

func wantTexts(tb testing.TB, got []string, want ...string) {
	tb.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		tb.Errorf("(-want +got):\n%s", diff)
	}
}

func status(tb testing.TB, client posternv1connect.InspectionServiceClient) *posternv1.GetStatusResponse {
	tb.Helper()
	return must(client.GetStatus(tb.Context(), new(posternv1.GetStatusRequest)))(tb)
}

// findings returns the check and source of each finding, asking for two at a time.
func findings(tb testing.TB, client posternv1connect.InspectionServiceClient) (found []string) {
	tb.Helper()
	request := &posternv1.ListFindingsRequest{PageSize: 2}
	for {
		page := must(client.ListFindings(tb.Context(), request))(tb)
		for _, finding := range page.GetFindings() {
			found = append(found, finding.GetCheck()+" "+finding.GetSource())
		}
		request.PageToken = page.GetNextPageToken()
		if request.GetPageToken() == "" {
			if page.GetTotal() != uint64(len(found)) {
				tb.Errorf("the total is %d, but there are %d", page.GetTotal(), len(found))
			}
			return found
		}
	}
}
