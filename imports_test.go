package postern_test

import (
	"errors"
	"go/build"
	"io/fs"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/model/models"
)

const module = "github.com/postern-authz/postern/"

// layer is a set of folders. A package belongs to the closest folder above it that is listed.
type layer struct {
	folders []string
	// independent forbids imports between the folders.
	independent bool
}

// layers is ordered from the top. A package may import those of its own layer and of the ones below.
var layers = []layer{
	{folders: []string{"internal/test"}},
	{folders: []string{"cmd", "examples", "internal/operator/cli", "client/clienttest"}},
	{folders: []string{"service"}},
	{folders: []string{"internal/operator"}},
	{folders: []string{"internal/policy/admin", "internal/policy/replica"}},
	{folders: []string{"internal/engine/wire"}},
	{folders: []string{"internal/engine"}},
	{folders: []string{"internal/engine/snapshot", "internal/engine/limits", "internal/engine/paging"}},
	{folders: []string{"internal/policy/bundle"}},
	{folders: []string{"internal/model/models"}},
	{folders: []string{"internal/model/gateway"}},
	{folders: modelFolders(), independent: true},
	{folders: []string{"internal/model", "internal/model/directory", "internal/model/sorted"}},
	{folders: []string{"internal/policy"}},
	{folders: []string{"client"}},
	{folders: []string{"capability", "resolver/resolvertest", "guard/grpcguard/grpcguardtest"}},
	{folders: []string{"interceptor", "guard/grpcguard", "guard/connectguard"}, independent: true},
	{folders: []string{"guard"}},
	{folders: []string{"internal/transport", "internal/guardhook", "internal/lib/ruleset"}},
	{folders: []string{"audit", "casbin", "identity", "resolver"}, independent: true},
	{folders: []string{"decision", "gen", "schemas", "internal/lib"}},
}

func modelFolders() []string {
	var folders []string
	for _, definition := range models.All {
		folders = append(folders, "internal/model/"+definition.Name)
	}
	return folders
}

// layerOf returns the index of a package's layer and its folder there, or -1.
func layerOf(pkg string) (index int, folder string) {
	for folder := pkg; folder != "."; folder = path.Dir(folder) {
		index := slices.IndexFunc(layers, func(l layer) bool { return slices.Contains(l.folders, folder) })
		if index >= 0 {
			return index, folder
		}
	}
	return -1, ""
}

// checkImport returns why one package may not import another, or nil.
func checkImport(from, to string) error {
	fromLayer, fromFolder := layerOf(from)
	toLayer, toFolder := layerOf(to)
	isModel := slices.Contains(modelFolders(), toFolder)
	switch {
	case fromLayer < 0 || toLayer < 0:
		return errors.New("one of them is in no layer")
	case toLayer < fromLayer:
		return errors.New("that is in a layer above it")
	case toLayer == fromLayer && layers[toLayer].independent && toFolder != fromFolder:
		return errors.New("the two must stay independent")
	case isModel && fromFolder == "internal/engine/snapshot":
		return errors.New("the snapshot must know the models only by their interface")
	case to == "internal/policy/store" && strings.HasPrefix(from, "internal/model"):
		return errors.New("a model does no I/O")
	default:
		return nil
	}
}

func TestImportsPointDown(t *testing.T) {
	t.Parallel()
	checked := 0
	err := filepath.WalkDir(".", func(dir string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || dir == "." {
			return err
		}
		if dir == "tools" || dir == "bench" || entry.Name() == "testdata" || strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		pkg, _ := build.ImportDir(dir, 0) // A folder without Go files has no imports.
		for _, imported := range pkg.Imports {
			to, own := strings.CutPrefix(imported, module)
			if !own {
				continue
			}
			checked++
			if err := checkImport(filepath.ToSlash(dir), to); err != nil {
				t.Errorf("%s may not import %s: %v", dir, to, err)
			}
		}
		return nil
	})
	if err != nil || checked < 100 {
		t.Fatalf("checked only %d imports: %v", checked, err)
	}
}

func TestWrongImportsAreRefused(t *testing.T) {
	t.Parallel()
	for from, to := range map[string]string{
		"interceptor":              "internal/engine",
		"service/internal/query":   "internal/test/testkit",
		"internal/model/iam":       "internal/model/apps",
		"internal/model/abac":      "internal/policy/store",
		"internal/engine/snapshot": "internal/model/iam",
		"internal/unlisted":        "decision",
		"client":                   "client/clienttest",
	} {
		if checkImport(from, to) == nil {
			t.Errorf("%s may import %s", from, to)
		}
	}
}

// Two protobuf packages of one name panic at start, so a program with OpenTDF's SDK can link only those under gen/postern.
func TestClientLinksNoServerAndNoneOfOpenTDFsNames(t *testing.T) {
	t.Parallel()
	unwanted := regexp.MustCompile(`sqlite|pgx|^google.golang.org/grpc|^` + module + `(service|gen/|internal/(engine|model|policy)|client/clienttest)`)
	linked := func(pkg string) []string {
		return slices.DeleteFunc(dependencies(t, pkg), func(name string) bool {
			return !unwanted.MatchString(name) || strings.HasPrefix(name, module+"gen/postern/")
		})
	}
	if found := linked("./client"); len(found) > 0 {
		t.Errorf("the client links %v", found)
	}
	if found := linked("./client/clienttest"); !slices.Contains(found, module+"gen/policy") || !slices.Contains(found, module+"service") {
		t.Errorf("the check finds only %v in the test double, so it is broken", found)
	}
}

func TestAGuardedServiceLinksOnlyItsOwnTransport(t *testing.T) {
	t.Parallel()
	const connectV1, connectV2, grpcGo = "connectrpc.com/connect", "connectrpc.com/connect/v2", "google.golang.org/grpc"
	server := regexp.MustCompile(`sqlite|pgx|^` + module + `(service|gen/|internal/(engine|model|policy))`)
	for pkg, want := range map[string][]string{
		"guard": nil, "identity": nil, "resolver": nil, "casbin": nil, "audit": nil,
		"interceptor": {connectV1}, "guard/connectguard": {connectV2}, "guard/grpcguard": {grpcGo},
		"client": {connectV1},
	} {
		found := slices.DeleteFunc(dependencies(t, "./"+pkg), func(name string) bool {
			isTransport := name == connectV1 || name == connectV2 || name == grpcGo
			return !isTransport && (!server.MatchString(name) || strings.HasPrefix(name, module+"gen/postern/"))
		})
		if !slices.Equal(found, want) {
			t.Errorf("%s links %v, want %v", pkg, found, want)
		}
	}
	if !slices.ContainsFunc(dependencies(t, "./service"), server.MatchString) {
		t.Error("the check finds nothing even in the server, so it is broken")
	}
}

func dependencies(t *testing.T, pkg string) []string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", pkg).Output() //nolint:gosec // the test names the package
	if err != nil {
		t.Fatal(err)
	}
	return strings.Fields(string(out))
}
