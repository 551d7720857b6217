package service

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/followers"
)

// followerService returns the service of rule sets' followers, whose records go to sink.
func (s *Server) followerService(backend *api.Backend, sink audit.Sink) (api.Service, error) {
	config := followers.Config{Store: s.store, Audit: sink, Meters: s.config.MeterProvider}
	if buffered, ok := s.config.Audit.(interface{ Flush() error }); ok {
		config.Flush = buffered.Flush
	}
	service, stop, err := followers.New(backend, config)
	if err == nil {
		s.onClose(stop)
	}
	return service, err
}
