package envoy_test

import (
	"encoding/json"
	"os"
	"testing"

	bootstrapv3 "github.com/envoyproxy/go-control-plane/envoy/config/bootstrap/v3"
	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	extauthzv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_authz/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/router/v3"
	managerv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/network/http_connection_manager/v3"
	_ "github.com/envoyproxy/go-control-plane/envoy/extensions/upstreams/http/v3"
	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/postern-authz/postern/internal/test/gatewaytest"
)

// config is what the stand-in follows of an example.
type config struct {
	filter             *extauthzv3.ExtAuthz
	rejectsUnderscores bool
}

// readConfig fails on a field or a value that Envoy's schema refuses.
func readConfig(t *testing.T, example string) config {
	t.Helper()
	text, err := os.ReadFile(gatewaytest.Example(t, example))
	must(t, err)
	var tree any
	must(t, yaml.Unmarshal(text, &tree))
	text, err = json.Marshal(tree)
	must(t, err)
	bootstrap, manager, filter := new(bootstrapv3.Bootstrap), new(managerv3.HttpConnectionManager), new(extauthzv3.ExtAuthz)
	must(t, protojson.Unmarshal(text, bootstrap))
	must(t, bootstrap.GetStaticResources().GetListeners()[0].GetFilterChains()[0].GetFilters()[0].GetTypedConfig().UnmarshalTo(manager))
	must(t, manager.GetHttpFilters()[0].GetTypedConfig().UnmarshalTo(filter))
	must(t, bootstrap.ValidateAll())
	must(t, manager.ValidateAll())
	must(t, filter.ValidateAll())
	if filter.GetFailureModeAllow() {
		t.Error("the example allows a request if Postern is down")
	}
	return config{filter, manager.GetCommonHttpProtocolOptions().GetHeadersWithUnderscoresAction() == corev3.HttpProtocolOptions_REJECT_REQUEST}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
