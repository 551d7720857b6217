package resolver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
)

// Remote is an action on a resource that the server decides on, for [AuthzContext.Remote].
// Its parts may come from the caller: if one is empty, or could make it name
// anything but one resource, the call is denied.
type Remote remote.Opaque

// Object returns a relation to an object of the relations model.
func Object(relation, objectType, id string) Remote {
	return Remote(remote.Object(relation, objectType, id).Opaque())
}

// FRN returns an action on a resource of the iam model. Each element of path is one component.
func FRN(action, account, service string, path ...string) Remote {
	return Remote(remote.FRN(action, account, service, path...).Opaque())
}

// App returns an action on a resource of the apps model. A registered resource needs no type.
func App(action, tenant, resourceType, name string) Remote {
	return Remote(remote.App(action, tenant, resourceType, name).Opaque())
}

// AppIn is [App] for a resource that must be in an application. That of any other is denied.
func AppIn(action, tenant, application, resourceType, name string) Remote {
	return Remote(remote.AppIn(action, tenant, application, resourceType, name).Opaque())
}

// Attributes returns an action on the resource of the abac model that has these attribute values.
func Attributes(action string, fqns ...string) Remote {
	return Remote(remote.Attributes(action, fqns...).Opaque())
}

func (c *AuthzContext) validateRemote() error {
	if c.RemoteOnly && (len(c.Remote) == 0 || c.List) {
		return errors.New("RemoteOnly needs a remote resource, and cannot go with List")
	}
	for _, resource := range c.Remote {
		if err := remote.Opaque(resource).Resource().Err; err != nil {
			return err
		}
	}
	return nil
}

// remoteDeclaration is a remote resource of a method's option, with the request fields that fill it in.
type remoteDeclaration struct {
	template *remote.Template
	fields   requestFields
}

// compileRemote adds the option's remote resources, and checks the fields that depend on them.
func (d *declaration) compileRemote(procedure string, option *guardv1.Method, request protoreflect.MessageDescriptor) error {
	templates, err := remote.Compile(option, cmp.Or(option.GetRemoteAction(), d.action, ActionOf(procedure)))
	errs, lists := []error{err}, 0
	for _, template := range templates {
		declared := remoteDeclaration{template: template}
		for _, name := range template.Fields() {
			errs = append(errs, declared.fields.add(name, name, request))
		}
		if template.List() {
			lists++
			if declared.fields.each != nil {
				errs = append(errs, errors.New("a list has one resource, so its tenant, application and type cannot come from a repeated field"))
			}
		}
		d.remote = append(d.remote, declared)
	}
	if err := errors.Join(errs...); err != nil {
		return err
	}
	switch {
	case option.GetRemoteAction() != "" && (d.resourceType == "" || len(templates) == 0):
		return errors.New("remote_action is for a method with both a resource type and a remote resource; use action")
	case lists > 1:
		return errors.New("it lists both objects and app resources; list one kind")
	case lists == 1 && !d.list:
		return errors.New("a star stands for the rows of a list; add `list: true`, or name one resource")
	case !d.isRemoteOnly():
		return nil
	case len(option.GetDimensions()) > 0:
		return fmt.Errorf("the dimension %q needs a resource type", option.GetDimensions()[0].GetName())
	case lists == 0 && d.list:
		return errors.New("a list needs a resource type, an object such as project:*, or an app named *")
	default:
		d.list = false // The rows are the server's, so there is no filter.
		return nil
	}
}

func (d *declaration) isRemoteOnly() bool { return d.resourceType == "" && len(d.remote) > 0 }

func (r remoteDeclaration) readsRequest() bool { return len(r.fields.all) > 0 }

// addRemote puts the declared resources before a resolver's. It runs after the resolver, which so cannot drop them.
func (d *declaration) addRemote(authz *AuthzContext, service string, request proto.Message) {
	// Guard rules must allow what the method declares, or what its resolver has described.
	authz.RemoteOnly = d.isRemoteOnly() && (authz.RemoteOnly || (authz.ResourceType == service && len(authz.Dimensions) == 0 && !authz.List))
	if len(d.remote) == 0 {
		return
	}
	var declared []Remote
	for _, resource := range d.remote {
		// Without elements there is one resource with empty values, which is denied.
		for i := range max(1, resource.fields.elements(request)) {
			values := resource.fields.read(request, i)
			declared = append(declared, Remote(resource.template.Fill(func(field string) string { return values[field] }).Opaque()))
		}
	}
	authz.Remote = slices.Concat(declared, authz.Remote)
}
