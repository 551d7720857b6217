package evaluation

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/service/internal/api"
)

// evaluation is a question in AuthZEN's terms. A member that is absent or null
// is nil or empty here: which ones are required is for each route to say.
type evaluation struct {
	subject, resource *reference
	action            *action
	context           *structpb.Struct
}

// reference is a subject or a resource, by type and id.
type reference struct {
	kind, id   string
	properties *structpb.Struct
	// translated is the subject, once translated. The items of a batch that take it as their default share it.
	translated engine.Entity
}

type action struct {
	name       string
	properties *structpb.Struct
}

// entity returns a subject with further roles.
func (p *reference) entity(roles []string) engine.Entity {
	return engine.Assuming(engine.Principal(p.kind+":"+p.id), roles, p.properties)
}

// withDefaults returns the evaluation with each member that it lacks taken, whole, from the defaults.
func (e evaluation) withDefaults(defaults evaluation) evaluation {
	return evaluation{
		subject: cmp.Or(e.subject, defaults.subject), resource: cmp.Or(e.resource, defaults.resource),
		action: cmp.Or(e.action, defaults.action), context: cmp.Or(e.context, defaults.context),
	}
}

// question panics if the evaluation has no action.
func (e evaluation) question(ctx context.Context) model.Question {
	return model.Question{Action: e.action.name, ActionAttributes: e.action.properties, Context: e.context, CallerClientID: api.Caller(ctx).ClientID}
}

// decoder reads the members of a body, and keeps the first fault.
type decoder struct {
	limits limits.Limits
	// strict refuses unknown members.
	strict bool
	fault  error
	// pastLimit is a fault that fails a whole batch, where others fail an item.
	pastLimit error
}

// object is a JSON object with its path, which is empty or ends in a dot.
type object struct {
	*structpb.Struct

	path string
}

func (d *decoder) failf(format string, args ...any) {
	if d.fault == nil {
		d.fault = invalidf(format, args...)
	}
}

func (d *decoder) limit(err error) {
	d.fault, d.pastLimit = cmp.Or(d.fault, err), cmp.Or(d.pastLimit, err)
}

func (d *decoder) require(path, value string) {
	if value == "" {
		d.failf("%s is missing or empty", path)
	}
}

func (d *decoder) requireType(name string, given *reference) string {
	if given == nil {
		d.failf("%s is missing", name)
		return ""
	}
	if given.kind == "" {
		d.require(name+".type", "")
	}
	return given.kind
}

func (d *decoder) requireReference(name string, given *reference) {
	if d.requireType(name, given) != "" && given.id == "" {
		d.require(name+".id", "")
	}
}

func (d *decoder) requireAction(given *action) {
	d.require("action.name", cmp.Or(given, new(action)).name)
}

func (d *decoder) evaluation(in object) evaluation {
	read := evaluation{subject: d.reference(in, "subject"), action: d.action(in), resource: d.reference(in, "resource"), context: d.anyObject(in, "context")}
	if read.subject != nil && strings.Contains(read.subject.kind, ":") {
		// The type "user:a" with the id "b" would pass for the user "a:b".
		d.failf(`%ssubject.type has a colon; give just the type, such as "user"`, in.path)
	}
	return read
}

func (d *decoder) reference(in object, name string) *reference {
	member := d.object(in, name)
	if member.Struct == nil {
		return nil
	}
	d.allowMembers(member, "type", "id", "properties")
	read := &reference{kind: d.text(member, "type"), id: d.text(member, "id")}
	// With none of its own, a subject can still count as the caller.
	if properties := d.anyObject(member, "properties"); len(properties.GetFields()) > 0 {
		read.properties = properties
	}
	return read
}

func (d *decoder) action(in object) *action {
	member := d.object(in, "action")
	if member.Struct == nil {
		return nil
	}
	d.allowMembers(member, "name", "properties")
	return &action{name: d.text(member, "name"), properties: d.anyObject(member, "properties")}
}

// allowMembers refuses unknown members if the decoder is strict. It names the first in sorted order.
func (d *decoder) allowMembers(in object, known ...string) {
	if !d.strict {
		return
	}
	var unknown []string
	for name := range in.GetFields() {
		if !slices.Contains(known, name) {
			unknown = append(unknown, name)
		}
	}
	if len(unknown) > 0 {
		d.failf("%.100q is no known member; the members are %s", in.path+slices.Min(unknown), strings.Join(known, ", "))
	}
}

func (d *decoder) object(in object, name string) object {
	value := in.GetFields()[name]
	if value.GetStructValue() == nil && !model.IsAbsent(value) {
		d.failf("%s%s must be an object", in.path, name)
	}
	return object{value.GetStructValue(), in.path + name + "."}
}

// anyObject reads an object that may hold any JSON.
func (d *decoder) anyObject(in object, name string) *structpb.Struct {
	member := d.object(in, name).Struct
	d.limit(d.limits.CheckNesting(in.path+name, member))
	return member
}

func (d *decoder) text(in object, name string) string {
	value := in.GetFields()[name]
	if _, ok := value.GetKind().(*structpb.Value_StringValue); !ok && !model.IsAbsent(value) {
		d.failf("%s%s must be a string", in.path, name)
	}
	return value.GetStringValue()
}

func (d *decoder) flag(in object, name string) bool {
	value := in.GetFields()[name]
	if _, ok := value.GetKind().(*structpb.Value_BoolValue); !ok && !model.IsAbsent(value) {
		d.failf("%s%s must be true or false", in.path, name)
	}
	return value.GetBoolValue()
}

func (d *decoder) list(in object, name string) []*structpb.Value {
	value := in.GetFields()[name]
	if value.GetListValue() == nil && !model.IsAbsent(value) {
		d.failf("%s%s must be an array", in.path, name)
	}
	return value.GetListValue().GetValues()
}

func (d *decoder) texts(in object, name string) []string {
	var texts []string
	for _, value := range d.list(in, name) {
		if value.GetStringValue() == "" {
			d.failf("%s%s must hold only strings, none of them empty", in.path, name)
		}
		texts = append(texts, value.GetStringValue())
	}
	return texts
}
