package main

import (
	"os"
	"testing"

	"github.com/postern-authz/postern/client/clienttest"
	"github.com/postern-authz/postern/examples/projects/gen/projectsv1"
	"github.com/postern-authz/postern/examples/projects/gen/projectsv1/projectsv1connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

func TestRelationsDecide(t *testing.T) {
	t.Parallel()
	server, err := clienttest.NewServer(os.DirFS("policy"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	env := resolvertest.New(t, "", resolver.NewRegistry(projectsv1connect.ProjectServiceName), server.Client().GuardOption())
	env.Handle(projectsv1connect.NewProjectServiceHandler(&service{titles: map[string]string{}}, env.Guard().HandlerOption()))
	as := func(user string) projectsv1connect.ProjectServiceClient {
		return projectsv1connect.NewProjectServiceClient(env.Client(resolvertest.User(user)), env.URL())
	}

	_, err = as("alice").SetTitle(t.Context(), &projectsv1.SetTitleRequest{Id: "web", Title: "Website"})
	env.Allowed(t, err)
	_, err = as("bob").SetTitle(t.Context(), &projectsv1.SetTitleRequest{Id: "web", Title: "Mine"})
	env.Denied(t, err)
	list, err := as("bob").ListProjects(t.Context(), &projectsv1.ListProjectsRequest{})
	env.Allowed(t, err)
	if got := list.GetProjects(); len(got) != 1 || got[0].GetTitle() != "Website" {
		t.Errorf("bob sees %v", got)
	}
}
