package abac

import (
	"strconv"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// StandardActions exist, undeclared, in each namespace and without one.
var StandardActions = []string{"create", "read", "update", "delete"}

// ActionKey returns the key of an action, whose namespace may be empty.
func ActionKey(namespace, name string) string {
	if namespace == "" {
		return name
	}
	return namespace + "/" + name
}

// ActionID returns the id of an action that no object declares.
func ActionID(namespace, name string) string {
	return catalog.DerivedID("action " + ActionKey(namespace, name))
}

// Parts returns the things in a checked object that have metadata: the object
// itself, then each value followed by its pairs or triggers.
func Parts(object proto.Message) []catalog.Part {
	switch object := object.(type) {
	case *posternv1.Namespace:
		return []catalog.Part{part(NamespaceFQN(object.GetName()), "", &object.Metadata)}
	case *posternv1.Action:
		return []catalog.Part{part("action "+ActionKey(object.GetNamespace(), object.GetName()), "", &object.Metadata)}
	case *posternv1.ConditionSet:
		return []catalog.Part{part("condition set "+object.GetName(), "", &object.Metadata)}
	case *posternv1.SubjectMapping:
		return []catalog.Part{part("mapping "+object.GetName(), "", &object.Metadata)}
	case *posternv1.Attribute:
		return attributeParts(object)
	case *posternv1.RegisteredResource:
		return registeredParts(object)
	case *posternv1.Obligation:
		return obligationParts(object)
	default:
		return nil
	}
}

func part(name, within string, metadata **posternv1.Metadata) catalog.Part {
	return catalog.Part{Name: name, Field: within + "metadata", Metadata: *metadata, Set: func(m *posternv1.Metadata) { *metadata = m }}
}

func attributeParts(attribute *posternv1.Attribute) []catalog.Part {
	fqn := AttributeFQN(attribute.GetNamespace(), attribute.GetName())
	parts := []catalog.Part{part(fqn, "", &attribute.Metadata)}
	for _, value := range attribute.GetValues() {
		parts = append(parts, catalog.Part{
			Name: ValueFQN(fqn, value), Field: "value_metadata[" + strconv.Quote(value) + "]", Metadata: attribute.GetValueMetadata()[value],
			Set: func(metadata *posternv1.Metadata) {
				if attribute.ValueMetadata == nil {
					attribute.ValueMetadata = map[string]*posternv1.Metadata{}
				}
				attribute.ValueMetadata[value] = metadata
			},
		})
	}
	return parts
}

func registeredParts(resource *posternv1.RegisteredResource) []catalog.Part {
	fqn := RegisteredResourceFQN(resource.GetNamespace(), resource.GetName())
	parts := []catalog.Part{part(fqn, "", &resource.Metadata)}
	for i, value := range resource.GetValues() {
		name, field := ValueFQN(fqn, value.GetValue()), model.Element("values", i)+"."
		parts = append(parts, part(name, field, &value.Metadata))
		for j, pair := range value.GetPairs() {
			parts = append(parts, part(name+" "+pair.GetAction()+" "+pair.GetValue(), model.Element(field+"pairs", j)+".", &pair.Metadata))
		}
	}
	return parts
}

func obligationParts(obligation *posternv1.Obligation) []catalog.Part {
	fqn := ObligationFQN(obligation.GetNamespace(), obligation.GetName())
	parts := []catalog.Part{part(fqn, "", &obligation.Metadata)}
	for i, value := range obligation.GetValues() {
		name, field := ValueFQN(fqn, value.GetValue()), model.Element("values", i)+"."
		parts = append(parts, part(name, field, &value.Metadata))
		for j, trigger := range value.GetTriggers() {
			parts = append(parts, part(name+" "+trigger.GetAction()+" "+trigger.GetValue()+" "+trigger.GetClientId(),
				model.Element(field+"triggers", j)+".", &trigger.Metadata))
		}
	}
	return parts
}
