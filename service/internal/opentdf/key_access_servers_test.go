package opentdf_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
	"github.com/postern-authz/postern/service/internal/opentdf"
)

func TestListKeyAccessServers(t *testing.T) {
	t.Parallel()
	const (
		method = "policy.kasregistry.KeyAccessServerRegistryService/ListKeyAccessServers"
		a, b   = "https://a.example.com/kas", "http://B.example.com:8080"
	)
	configure := func(config *service.Config) { config.KeyAccessServers = []string{a, b, a} }
	s := newScript(t, servertest.Start(t, nil, configure, servertest.WithStore(servertest.NewSQLite(t)))).as("standard")
	s.call(method, "{}", "{keyAccessServers: [{id: =b, uri: '"+b+"'}, {id: =a, uri: '"+a+"'}], pagination: {total: 2}}")
	s.call(method, "{pagination: {limit: 1}, sort: [{field: 2, direction: 2}]}", "{keyAccessServers: [{id: <a>}], pagination: {nextOffset: 1}}")
	s.call(method, "{search: {term: b.example}}", "{keyAccessServers: [{id: <b>}]}")
	s.as("nobody").call(method, "{}", denied)
	start(t, "").call(method, "{}", "{keyAccessServers: null}")
}

func TestKeyAccessServersAreChecked(t *testing.T) {
	t.Parallel()
	tooMany := make([]string, 1001)
	for i := range tooMany {
		tooMany[i] = "https://example.com/" + strconv.Itoa(i)
	}
	for want, uris := range map[string][]string{
		`"kas.example.com" is not an http or https URL`: {"kas.example.com"},
		`"https://:443" is not an http or https URL`:    {"https://:443"},
		`"https://me:xxxxx@example.com" has cred`:       {"https://me:secret@example.com"},
		"the limit is 1000":                             tooMany,
	} {
		if _, err := opentdf.KeyAccessServers(nil, uris); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
