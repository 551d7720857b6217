package service_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"
	"github.com/rogpeppe/go-internal/diff"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/postern-authz/postern/audit"
	resolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/gen/entityresolution/v2/entityresolutionv2connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const goldenDir = "testdata/golden"

var updateGoldens = flag.Bool("update", false, "rewrite the replies and audit lines in "+goldenDir)

// TestGolden pins the replies and audit lines of the decision APIs. The README in goldenDir has the format.
func TestGolden(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob(goldenDir + "/*.golden")
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no golden files: %v", err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			script := &goldenScript{variables: map[string]string{}}
			script.run(t, testkit.ReadFile(t, goldenDir+"/variables.txt"))
			want := testkit.ReadFile(t, path)
			got := script.run(t, want)
			if *updateGoldens {
				testkit.WriteFile(t, path, got)
			} else if got != want {
				t.Errorf("behaviour has changed; if that is meant, run with -update:\n%s", diff.Diff(path, []byte(want), "got", []byte(got)))
			}
		})
	}
}

// goldenScript is the state of one file while it runs.
type goldenScript struct {
	variables map[string]string
	server    *servertest.Server
	client    *http.Client
	writer    *audit.Writer
	log       bytes.Buffer
	// previous holds the audit lines of the request before.
	previous []string
	// resolverReply is what the remote entity resolver answers, and resolverCalls what it was asked.
	resolverReply string
	resolverCalls []string
}

// run returns a script with the output of each request renewed.
func (s *goldenScript) run(t *testing.T, script string) string {
	t.Helper()
	var out strings.Builder
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, "\t") {
			continue
		}
		out.WriteString(line)
		if line == "\n" || strings.HasPrefix(line, "#") {
			continue
		}
		command, rest, _ := strings.Cut(s.expand(t, strings.TrimSpace(line)), " ")
		first, others, _ := strings.Cut(rest, " ")
		switch command {
		case "let":
			s.variables[first] = others
		case "server":
			s.start(t, rest)
		case "as":
			s.variables["own"] = s.token(t, strings.Fields(rest))
			s.client = testkit.WithToken(s.server.Client, s.variables["own"])
		case "header":
			s.client = testkit.WithHeader(s.client, first, others)
		case "resolver":
			s.resolverReply = rest
		case http.MethodPost:
			out.WriteString(s.post(t, first, others))
		default:
			t.Fatalf("unknown command in %s", line)
		}
	}
	return out.String()
}

var goldenVariable = regexp.MustCompile(`\$(\w+)(?:\(([^)]*)\))?`)

func (s *goldenScript) expand(t *testing.T, line string) string {
	t.Helper()
	return goldenVariable.ReplaceAllStringFunc(line, func(use string) string {
		match := goldenVariable.FindStringSubmatch(use)
		name, arguments := match[1], strings.Fields(match[2])
		switch name {
		case "token":
			return s.token(t, arguments)
		case "letters":
			count, _ := strconv.Atoi(match[2]) // The golden shows a mistake.
			return strings.Repeat("x", count)
		}
		value, ok := s.variables[name]
		if !ok {
			t.Fatalf("%s is not defined", use)
		}
		return strings.ReplaceAll(value, "%", match[2])
	})
}

// token takes a principal and its roles. The issuer's only client is client:dev.
func (s *goldenScript) token(t *testing.T, words []string) string {
	t.Helper()
	switch words[0] {
	case "nobody":
		return ""
	case "client:dev":
		return s.server.Issuer.Token(t, "", words[1:]...)
	default:
		return s.server.Issuer.Token(t, strings.TrimPrefix(words[0], "user:"), words[1:]...)
	}
}

// goldenSettings is a server's configuration, with paths below goldenDir for its policy.
type goldenSettings struct {
	service.Config

	Files, ShadowFiles []string
	// Stored is a bundle to put in a store.
	Stored         string
	RemoteResolver bool
	// FailAudit makes the sink refuse all records but the guard's.
	FailAudit bool
}

func (s *goldenScript) start(t *testing.T, text string) {
	t.Helper()
	settings := goldenSettings{Files: []string{"policy/rules.csv", "policy/policy.yaml"}}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&settings); err != nil { //nolint:musttag // The files use the Go names.
		t.Fatalf("%v in %s", err, text)
	}
	s.writer, s.previous = audit.NewWriter(&s.log), nil
	settings.Audit, settings.Policy = s.writer, goldenFolder(t, settings.Files)
	if settings.FailAudit {
		settings.Audit = audit.SinkFunc(s.writeGuardRecords)
	}
	if settings.ShadowFiles != nil {
		settings.Shadow = goldenFolder(t, settings.ShadowFiles)
	}
	if settings.Stored != "" {
		settings.Store = servertest.NewSQLite(t)
	}
	if settings.RemoteResolver {
		settings.EntityResolverURL = testkit.Serve(t, s.resolver()).URL
	}
	s.server = servertest.Start(t, nil, func(config *service.Config) {
		settings.Issuers, settings.Logger = config.Issuers, config.Logger
		*config = settings.Config
	})
	if settings.Stored != "" {
		s.server.Apply(t, testkit.ReadFile(t, filepath.Join(goldenDir, settings.Stored)))
		s.takeLog(t)
	}
}

func goldenFolder(t *testing.T, paths []string) fstest.MapFS {
	t.Helper()
	folder := fstest.MapFS{}
	for _, path := range paths {
		folder[filepath.Base(path)] = &fstest.MapFile{Data: []byte(testkit.ReadFile(t, filepath.Join(goldenDir, path)))}
	}
	return folder
}

func (s *goldenScript) writeGuardRecords(ctx context.Context, records []audit.Record) error {
	if slices.ContainsFunc(records, func(record audit.Record) bool { return record.Caller != "" }) {
		return errors.New("the disk is full")
	}
	return s.writer.Write(ctx, records)
}

// resolver has no CreateEntityChainsFromTokens, and so gets tokens as their claims.
func (s *goldenScript) resolver() http.Handler {
	const procedure = entityresolutionv2connect.EntityResolutionServiceResolveEntitiesProcedure
	mux := http.NewServeMux()
	mux.Handle(procedure, connect.NewUnaryHandlerSimple(procedure, s.resolveEntities))
	return mux
}

func (s *goldenScript) resolveEntities(_ context.Context, request *resolutionv2.ResolveEntitiesRequest) (*resolutionv2.ResolveEntitiesResponse, error) {
	s.resolverCalls = append(s.resolverCalls, "resolver asked "+compactJSON(protojson.Format(request)))
	if s.resolverReply == "fails" {
		return nil, connect.NewError(connect.CodeUnavailable, errors.New("the directory is down"))
	}
	response := new(resolutionv2.ResolveEntitiesResponse)
	return response, protojson.Unmarshal([]byte(s.resolverReply), response)
}

func (s *goldenScript) takeLog(t *testing.T) string {
	t.Helper()
	if err := s.writer.Flush(); err != nil {
		t.Fatal(err)
	}
	defer s.log.Reset()
	return s.log.String()
}

// post makes a request, and returns all that came of it as indented lines.
func (s *goldenScript) post(t *testing.T, path, body string) string {
	t.Helper()
	s.resolverCalls = nil
	reply := testkit.Fetch(t, s.client, http.MethodPost, s.server.URL+path, body)
	wantDescribed(t, http.MethodPost, path, reply)
	var lines []string
	normalize := newNormalizer()
	records := slices.Collect(strings.Lines(normalize(s.takeLog(t))))
	for _, call := range s.resolverCalls {
		lines = append(lines, normalize(call))
	}
	lines = append(lines, normalize(fmt.Sprintf("%d%s %s", reply.Status, headersOf(reply), compactJSON(reply.Body))))
	for i, record := range records {
		if i < len(s.previous) && record == s.previous[i] {
			record = "as before"
		}
		lines = append(lines, "audit "+strings.TrimSpace(record))
	}
	s.previous = records
	return "\t" + strings.Join(lines, "\n\t") + "\n"
}

// headersOf leaves out those of the transport, and the usual content type.
func headersOf(reply testkit.Reply) string {
	var out strings.Builder
	for _, name := range slices.Sorted(maps.Keys(reply.Header)) {
		value := strings.Join(reply.Header[name], ", ")
		if !slices.Contains([]string{"Accept-Encoding", "Content-Length", "Date", "Vary"}, name) && value != "application/json" {
			fmt.Fprintf(&out, " [%s: %s]", name, value)
		}
	}
	return out.String()
}

// compactJSON undoes the white space that protojson varies from build to build, also in its errors.
func compactJSON(text string) string {
	text = strings.TrimSpace(strings.ReplaceAll(text, "\u00a0", " "))
	var compact bytes.Buffer
	if json.Compact(&compact, []byte(text)) != nil {
		return text
	}
	return compact.String()
}

var (
	// randomID matches a decision id, which is a version 7 UUID, and a trace id.
	randomID      = regexp.MustCompile(`\b[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}\b|\b[0-9a-f]{32}\b`)
	unstableField = regexp.MustCompile(`("(?:timestamp|iat|exp|jti)":)[^,}]+`)
	loopbackPort  = regexp.MustCompile(`(127\.0\.0\.1:)\d+`)
)

// newNormalizer numbers ids in the order in which it meets them, so that equal ones stay equal.
func newNormalizer() func(string) string {
	ids := map[string]string{}
	return func(text string) string {
		text = loopbackPort.ReplaceAllString(unstableField.ReplaceAllString(text, `$1"*"`), "$1*")
		return randomID.ReplaceAllStringFunc(text, func(id string) string {
			if ids[id] == "" {
				ids[id] = "#" + strconv.Itoa(len(ids)+1)
			}
			return ids[id]
		})
	}
}
