package abac

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/postern-authz/postern/internal/model"
)

const (
	scheme        = "https://"
	maxNameLength = 253
	maxFQNLength  = len(scheme+"/reg_res//value/") + 3*maxNameLength
)

var (
	namePattern = regexp.MustCompile(`^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$`)
	hostPattern = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)+[a-z]{2,}$`)
)

// Section is the part of an FQN that says what kind of object it names.
type Section string

// The sections. The FQN of a namespace has none.
const (
	AttributeSection          Section = "attr"
	RegisteredResourceSection Section = "reg_res"
	ObligationSection         Section = "obl"
)

// FQN is a fully qualified name in parts: https://<namespace>/<section>/<name>/value/<value>.
// It may end after the namespace or the name. Only a registered resource may lack a namespace.
type FQN struct {
	Namespace string
	Section   Section
	Name      string
	Value     string
}

// NamespaceFQN returns the FQN of a namespace.
func NamespaceFQN(namespace string) string { return scheme + namespace }

// AttributeFQN returns the FQN of an attribute.
func AttributeFQN(namespace, name string) string {
	return FQN{Namespace: namespace, Section: AttributeSection, Name: name}.String()
}

// RegisteredResourceFQN returns the FQN of a registered resource, or its short
// form if namespace is empty.
func RegisteredResourceFQN(namespace, name string) string {
	return FQN{Namespace: namespace, Section: RegisteredResourceSection, Name: name}.String()
}

// ObligationFQN returns the FQN of an obligation.
func ObligationFQN(namespace, name string) string {
	return FQN{Namespace: namespace, Section: ObligationSection, Name: name}.String()
}

// ValueFQN returns the FQN of a value, given that of its attribute, registered resource or obligation.
func ValueFQN(parent, value string) string { return parent + "/value/" + value }

// String joins the parts as they are.
func (f FQN) String() string {
	switch {
	case f.Section == "":
		return NamespaceFQN(f.Namespace)
	case f.Value != "":
		return ValueFQN(FQN{Namespace: f.Namespace, Section: f.Section, Name: f.Name}.String(), f.Value)
	case f.Namespace == "":
		return scheme + string(f.Section) + "/" + f.Name
	default:
		return scheme + f.Namespace + "/" + string(f.Section) + "/" + f.Name
	}
}

// ParseFQN splits an FQN of any kind into its parts, in lower case.
func ParseFQN(text string) (FQN, error) {
	fqn, err := splitFQN(Lower(text))
	if err != nil {
		return FQN{}, fmt.Errorf("%s is no FQN: %w", model.Quote(text), err)
	}
	return fqn, nil
}

func splitFQN(text string) (fqn FQN, err error) {
	path, ok := strings.CutPrefix(text, scheme)
	if !ok {
		return FQN{}, errors.New("start it with " + scheme)
	}
	if strings.HasSuffix(path, "/") {
		return FQN{}, errors.New("it must not end with a slash")
	}
	parts := strings.SplitN(path, "/", 6) // One more than an FQN has.
	if Section(parts[0]) != RegisteredResourceSection {
		fqn.Namespace, parts = parts[0], parts[1:]
		if err := checkHost(fqn.Namespace); err != nil || len(parts) == 0 {
			return fqn, err
		}
	}
	fqn.Section = Section(parts[0])
	switch {
	case fqn.Section != AttributeSection && fqn.Section != RegisteredResourceSection && fqn.Section != ObligationSection:
		return FQN{}, errors.New("put /attr/, /reg_res/ or /obl/ after the namespace")
	case len(parts) == 2:
		fqn.Name = parts[1]
		return fqn, checkName(fqn.Name)
	case len(parts) == 4 && parts[2] == "value":
		fqn.Name, fqn.Value = parts[1], parts[3]
		return fqn, cmp.Or(checkName(fqn.Name), checkName(fqn.Value))
	default:
		return FQN{}, fmt.Errorf("end it with /%s/<name>/value/<value>", fqn.Section)
	}
}

// checkName checks a lower-case name of an attribute, value, action and so on.
func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("a name is required")
	case len(name) > maxNameLength:
		return fmt.Errorf("%s is too long: use at most %d characters", model.Quote(name), maxNameLength)
	case !namePattern.MatchString(name):
		return fmt.Errorf("%s is no valid name: use ASCII letters and digits, with _ or - only between them", model.Quote(name))
	default:
		return nil
	}
}

// checkHost checks a lower-case name of a namespace.
func checkHost(host string) error {
	switch {
	case host == "":
		return errors.New("a namespace is required: give a host name such as example.com")
	case len(host) > maxNameLength:
		return fmt.Errorf("%s is too long: use at most %d characters", model.Quote(host), maxNameLength)
	case !hostPattern.MatchString(host):
		return fmt.Errorf("%s is no valid namespace: give a host name such as example.com, with no scheme, port or path", model.Quote(host))
	default:
		return nil
	}
}

// Lower returns the stored form of a name, FQN or action. It folds ASCII alone,
// because Unicode would turn the Kelvin sign into the k of another name.
func Lower(text string) string { return mapASCII(unicode.ToLower, text) }

func upper(text string) string { return mapASCII(unicode.ToUpper, text) }

// mapASCII is [strings.Map] for the ASCII characters alone.
func mapASCII(mapping func(rune) rune, text string) string {
	return strings.Map(func(char rune) rune {
		if char > unicode.MaxASCII {
			return char
		}
		return mapping(char)
	}, text)
}
