package main

import (
	"context"
	"sync"

	"github.com/postern-authz/postern/examples/projects/gen/projectsv1"
	"github.com/postern-authz/postern/interceptor"
)

// service holds the handlers, which run only for calls that the server allowed.
type service struct {
	mu     sync.Mutex
	titles map[string]string
}

func (s *service) SetTitle(_ context.Context, request *projectsv1.SetTitleRequest) (*projectsv1.SetTitleResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.titles[request.GetId()] = request.GetTitle()
	return &projectsv1.SetTitleResponse{}, nil
}

func (s *service) ListProjects(ctx context.Context, _ *projectsv1.ListProjectsRequest) (*projectsv1.ListProjectsResponse, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	response := new(projectsv1.ListProjectsResponse)
	for _, id := range interceptor.IDs(ctx) {
		response.Projects = append(response.Projects, &projectsv1.Project{Id: id, Title: s.titles[id]})
	}
	return response, nil
}
