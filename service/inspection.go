package service

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/service/internal/api"
	"github.com/postern-authz/postern/service/internal/inspection"
)

// inspection returns the service that shows the server's state, and the sink that feeds it.
func (s *Server) inspection(backend *api.Backend) (api.Service, audit.Sink) {
	recent := inspection.NewRecent(s.config.Audit, s.config.BestEffortAudit)
	server := inspection.Server{Recent: recent, ReloadErr: s.ReloadErr, Shadowed: s.shadow != nil}
	return inspection.New(backend, server), recent
}
