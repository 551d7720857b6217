package client

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
)

// maxReplyBytes bounds one message of a reply, after inflation.
const maxReplyBytes = 64 << 20

// server is the APIs at one URL. Their requests carry the token.
type server struct {
	url       string
	decisions posternv1connect.DecisionServiceClient
	queries   posternv1connect.QueryServiceClient
	policy    posternv1connect.PolicyServiceClient
	followers posternv1connect.FollowerServiceClient
}

func newServer(sender *sender, url string) *server {
	bounded := connect.WithReadMaxBytes(maxReplyBytes)
	return &server{
		url:       url,
		decisions: posternv1connect.NewDecisionServiceClient(sender, url, bounded),
		// In JSON an older server refuses a field that it does not know. In binary it would
		// drop the name of a rule set, and answer from its own rules.
		queries:   posternv1connect.NewQueryServiceClient(sender, url, bounded, connect.WithProtoJSON()),
		policy:    posternv1connect.NewPolicyServiceClient(sender, url, bounded),
		followers: posternv1connect.NewFollowerServiceClient(sender.withoutTimeout(), url, bounded),
	}
}

// checkURL returns the base URL of a server that may be sent a token.
func checkURL(address string, insecure bool) (string, error) {
	parsed, err := url.Parse(address)
	switch {
	case strings.ContainsAny(address, "@?#"):
		// The URL is not quoted, as such a part may be a secret.
		return "", errors.New("a server's URL takes no user, password, query or fragment")
	case err != nil || parsed.Hostname() == "" || (parsed.Scheme != "http" && parsed.Scheme != "https"):
		return "", fmt.Errorf("%q is not a URL such as https://postern.example.com", address)
	case parsed.Scheme == "http" && !insecure && !isLoopback(parsed.Hostname()):
		return "", fmt.Errorf("%q would get the token in clear text; use https, or client.WithInsecureHTTP", address)
	default:
		return strings.TrimRight(parsed.String(), "/"), nil
	}
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || (err == nil && address.IsLoopback())
}
