package resolver

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
)

// Registry holds the declarations and resolvers of a server's methods. It is
// safe for concurrent use.
//
// A registration that fails returns its error, and the registry remembers it
// too: no guard starts with a registry whose [Registry.Check] fails, and if
// one has started already, the methods are denied.
type Registry struct {
	mu sync.RWMutex
	// methods are replaced, never modified.
	methods          map[string]*Method
	registrationErrs []error
}

// NewRegistry returns a registry that knows the services with these full names,
// as [Registry.ServiceNamed] describes.
func NewRegistry(services ...string) *Registry {
	registry := &Registry{methods: map[string]*Method{}}
	for _, service := range services {
		registry.ServiceNamed(service)
	}
	return registry
}

// Service reads the options of a service's methods, so that they are checked at
// start-up, and returns the scope in which to register its resolvers.
func (r *Registry) Service(service protoreflect.ServiceDescriptor) *Scope {
	if service == nil {
		_ = r.recordError(errors.New("a service descriptor is nil; check the name given to ByName"))
		return &Scope{registry: r}
	}
	for i := range service.Methods().Len() {
		method := service.Methods().Get(i)
		r.Method(procedureOf(method), method)
	}
	return &Scope{registry: r, service: service}
}

// ServiceNamed is [Registry.Service] for a service that the program links, by its
// full name, which Connect generates as a constant such as NoteServiceName.
func (r *Registry) ServiceNamed(name string) *Scope {
	service, ok := linkedService(protoreflect.FullName(name))
	if !ok {
		_ = r.recordError(fmt.Errorf("%q is not a service that this program links", name))
		return &Scope{registry: r}
	}
	return r.Service(service)
}

// Register makes resolver the resolver of every method, public ones aside, in a
// namespace: a protobuf package or the full name of a service, which the
// program must link.
func (r *Registry) Register(namespace string, resolver ResourceResolver) error {
	var errs []error
	found := servicesIn(protoreflect.FullName(namespace))
	if len(found) == 0 {
		return r.recordError(fmt.Errorf("%q is neither a service nor a protobuf package with services", namespace))
	}
	for _, service := range found {
		scope := r.Service(service)
		for i := range service.Methods().Len() {
			if method, _ := r.Get(procedureOf(service.Methods().Get(i))); !method.Public() {
				errs = append(errs, scope.Register(method.procedure, resolver))
			}
		}
	}
	return errors.Join(errs...)
}

// Declare gives a declaration to a method whose protobuf file is not yours to
// annotate, such as "/grpc.health.v1.Health/Check".
func (r *Registry) Declare(procedure string, option *guardv1.Method) error {
	service, name := splitProcedure(procedure)
	if service == "" || name == "" || procedure[0] != '/' {
		return r.recordError(fmt.Errorf("%q is not a procedure, which looks like /package.Service/Method", procedure))
	}
	var descriptor protoreflect.MethodDescriptor
	if linked, ok := linkedService(protoreflect.FullName(service)); ok {
		descriptor = linked.Methods().ByName(protoreflect.Name(name))
		if descriptor == nil {
			return r.recordError(fmt.Errorf("%s has no method %q", service, name))
		}
	}
	r.Method(procedure, descriptor)
	return r.update(procedure, func(method *Method) (err error) {
		if method.declaration != nil {
			return errors.New("it is declared twice")
		}
		var request protoreflect.MessageDescriptor
		if method.descriptor != nil {
			request = method.descriptor.Input()
		}
		method.declaration, err = compile(procedure, option, request)
		return err
	})
}

// Get returns a method by its procedure, if the registry knows it.
func (r *Registry) Get(procedure string) (*Method, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	method, ok := r.methods[procedure]
	if ok && len(r.registrationErrs) > 0 {
		// Some method lacks the resolver that was meant for it, and it is unknown which.
		return &Method{procedure: procedure, descriptor: method.descriptor, setupErr: r.registrationErrs[0]}, true
	}
	return method, ok
}

// Lookup is [Registry.Get] for a procedure that a client chose. One that the registry does not
// know gets its option from the program's linked descriptors, if it is there, and is not added.
func (r *Registry) Lookup(procedure string) *Method {
	if known, ok := r.Get(procedure); ok {
		return known
	}
	r.mu.RLock()
	scratch := &Registry{methods: map[string]*Method{}, registrationErrs: r.registrationErrs}
	r.mu.RUnlock()
	service, name := splitProcedure(procedure)
	if !strings.HasPrefix(procedure, "/") || !protoreflect.FullName(service).IsValid() || !protoreflect.Name(name).IsValid() {
		// A proxy's back end might read it as the name of a method that has an option.
		return &Method{procedure: procedure, setupErr: errors.New("that is not a procedure, which looks like /package.Service/Method")}
	}
	var descriptor protoreflect.MethodDescriptor
	if linked, ok := linkedService(protoreflect.FullName(service)); ok {
		descriptor = linked.Methods().ByName(protoreflect.Name(name))
	}
	return scratch.Method(procedure, descriptor)
}

// Method returns a method by its procedure. One that the registry does not know
// yet is added, with the option of its descriptor, which may be nil.
func (r *Registry) Method(procedure string, descriptor protoreflect.MethodDescriptor) *Method {
	if known, ok := r.Get(procedure); ok && (known.descriptor != nil || descriptor == nil) {
		return known
	}
	r.add(procedure, descriptor)
	added, _ := r.Get(procedure)
	return added
}

func (r *Registry) add(procedure string, descriptor protoreflect.MethodDescriptor) {
	r.mu.Lock()
	defer r.mu.Unlock()
	method := Method{procedure: procedure}
	if known, ok := r.methods[procedure]; ok {
		method = *known
	}
	if method.descriptor == nil && descriptor != nil {
		if err := method.setDescriptor(descriptor); err != nil {
			method.declaration = nil
			method.setupErr = fmt.Errorf("%s: %w", procedure, err)
		}
	}
	r.methods[procedure] = &method
}

// Methods returns every method that the registry knows, ordered by procedure.
func (r *Registry) Methods() []*Method {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.SortedFunc(maps.Values(r.methods), func(a, b *Method) int {
		return strings.Compare(a.procedure, b.procedure)
	})
}

// Check returns every failed registration and every invalid declaration.
func (r *Registry) Check() error {
	r.mu.RLock()
	errs := slices.Clone(r.registrationErrs)
	r.mu.RUnlock()
	for _, method := range r.Methods() {
		errs = append(errs, method.Err())
	}
	return errors.Join(errs...)
}

func (m *Method) setDescriptor(descriptor protoreflect.MethodDescriptor) error {
	m.descriptor = descriptor
	option, err := annotationOf(descriptor)
	switch {
	case err != nil || option == nil:
	case m.declaration != nil:
		err = errors.New("it is declared twice")
	default:
		m.declaration, err = compile(m.procedure, option, descriptor.Input())
	}
	return err
}

// update changes a known method. If that fails, the method refuses every call:
// it must not fall back to something weaker than its author meant.
func (r *Registry) update(procedure string, change func(*Method) error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	method := *r.methods[procedure]
	r.methods[procedure] = &method
	err := change(&method)
	if err == nil && method.Public() && method.resolve != nil {
		err = errors.New("it is public, so its resolver would never run")
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", procedure, err)
		method.declaration = nil
		method.setupErr = errors.Join(method.setupErr, err)
	}
	return err
}

func (r *Registry) recordError(err error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.registrationErrs = append(r.registrationErrs, err)
	return err
}

func linkedService(name protoreflect.FullName) (protoreflect.ServiceDescriptor, bool) {
	found, _ := protoregistry.GlobalFiles.FindDescriptorByName(name)
	service, ok := found.(protoreflect.ServiceDescriptor)
	return service, ok
}

func servicesIn(namespace protoreflect.FullName) []protoreflect.ServiceDescriptor {
	if service, ok := linkedService(namespace); ok {
		return []protoreflect.ServiceDescriptor{service}
	}
	var services []protoreflect.ServiceDescriptor
	protoregistry.GlobalFiles.RangeFilesByPackage(namespace, func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			services = append(services, file.Services().Get(i))
		}
		return true
	})
	return services
}
