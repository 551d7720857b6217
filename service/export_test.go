package service

import "net/http"

type Timeouts = timeouts

// HTTPServer returns what Serve runs, with other timeouts.
func (s *Server) HTTPServer(timeouts Timeouts) *http.Server { return s.httpServer(timeouts) }

// Patterns returns every pattern that the server has mounted.
func (s *Server) Patterns() []string { return s.mux.patterns }
