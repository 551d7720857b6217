package service

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"go.opentelemetry.io/otel/metric/noop"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/gateways"
)

// mountGateways gives the gateways a verifier of their own, so that no other route can accept their audiences.
func (s *Server) mountGateways(backend *api.Backend, sink audit.Sink) error {
	if len(s.config.GatewayAudiences) == 0 {
		return nil
	}
	config, err := s.config.forGateways()
	if err != nil {
		return err
	}
	s.gatewayVerifier, err = config.newVerifier()
	if err != nil {
		return err
	}
	s.onClose(s.gatewayVerifier.Close)
	tokens, err := interceptor.New(s.gatewayVerifier, s.live, nil, s.auditOptions(sink)...)
	if err != nil {
		return err
	}
	s.onClose(func() { tokens.Flush(context.Background()) })
	s.gateways = gateways.New(backend, tokens.Guard)
	return nil
}

// forGateways returns the configuration of the gateways' verifier.
func (c Config) forGateways() (Config, error) {
	c.Issuers = slices.Clone(c.Issuers)
	for i, issuer := range c.Issuers {
		for _, audience := range c.GatewayAudiences {
			if audience == "" {
				return c, errors.New("a gateway audience is empty")
			}
			if audience == issuer.Audience || slices.Contains(issuer.Audiences, audience) {
				return c, fmt.Errorf("the gateway audience %q is also the server's own, so end users' tokens would open its API; give each its own", audience)
			}
		}
		c.Issuers[i].Audience, c.Issuers[i].Audiences = "", c.GatewayAudiences
	}
	// A DPoP proof names the proxy's URL, and the other verifier reports the same keys' age.
	c.PublicURLs, c.MeterProvider = nil, noop.NewMeterProvider()
	return c, nil
}
