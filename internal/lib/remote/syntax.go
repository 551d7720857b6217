package remote

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// A guard links no model, so this file restates what their parsers take for one resource.
// Property tests hold it to those parsers.

const (
	wildcard = "*"
	// maxNameBytes bounds an object, and each name of the apps model.
	maxNameBytes = 1024
	maxFRNBytes  = 2048
	// maxFQNPartBytes bounds a namespace, an attribute's name and a value.
	maxFQNPartBytes = 253
)

// What a field's value may not hold, since it separates or is a wildcard there.
const (
	reservedInObject = ":#*"
	reservedInFRN    = ":/*"
	reservedInFQN    = ":/.*"
	reservedInTenant = "/*"
	reservedInApp    = "*"
)

const fqnName = `([a-z0-9](?:[a-z0-9_-]*[a-z0-9])?)`

var (
	objectTypePattern = regexp.MustCompile(`^[\w./-]{1,254}$`)
	frnPartPattern    = regexp.MustCompile(`^[\w.-]+$`)
	fqnPattern        = regexp.MustCompile(`^https://((?:[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?\.)+[a-z]{2,})/attr/` + fqnName + `/value/` + fqnName + `$`)
)

func checkObjectType(name string) error {
	if !objectTypePattern.MatchString(name) {
		return fmt.Errorf(`the object's type %.100q is not a name of letters, digits and "_-./"`, name)
	}
	return nil
}

func checkObject(object string) error {
	objectType, id, _ := strings.Cut(object, ":")
	if id == "" || id == wildcard || strings.Contains(id, "#") {
		return fmt.Errorf("%.100q is not one object, which looks like type:id", object)
	}
	if len(object) > maxNameBytes {
		return fmt.Errorf("the object is longer than %d bytes", maxNameBytes)
	}
	return cmp.Or(checkObjectType(objectType), checkName("object's id", id, ""))
}

func checkFRN(frn string) error {
	if len(frn) > maxFRNBytes {
		return fmt.Errorf("the FRN is longer than %d bytes", maxFRNBytes)
	}
	parts := strings.SplitN(frn, ":", 4)
	if len(parts) < 4 || parts[0] != "frn" {
		return fmt.Errorf("%.100q is not an FRN, which looks like frn:account:service:path", frn)
	}
	err := cmp.Or(checkFRNPart(parts[1]), checkFRNPart(parts[2]))
	for component := range strings.SplitSeq(parts[3], "/") {
		err = cmp.Or(err, checkFRNPart(component))
	}
	return err
}

func checkFRNPart(part string) error {
	if !frnPartPattern.MatchString(part) || isDots(part) {
		return fmt.Errorf(`%.100q cannot be a part of one resource's FRN: use letters, digits and "_.-"`, part)
	}
	return nil
}

func checkApp(app *Resource) error {
	err := checkName("tenant", app.Tenant, reservedInTenant)
	if app.Application != "" {
		err = cmp.Or(err, checkName("application", app.Application, reservedInApp))
	}
	if app.Type != "" || app.List {
		err = cmp.Or(err, checkName("app resource's type", app.Type, reservedInApp))
	}
	if !app.List {
		err = cmp.Or(err, checkName("app resource's name", app.Names[0], reservedInApp))
	}
	return err
}

func checkFQN(fqn string) error {
	var parts []string
	// Unicode would fold the Kelvin sign into the k of another name.
	if len(fqn) < 4*maxFQNPartBytes && !strings.ContainsFunc(fqn, func(char rune) bool { return char > unicode.MaxASCII }) {
		parts = fqnPattern.FindStringSubmatch(strings.ToLower(fqn))
	}
	if parts == nil || max(len(parts[1]), len(parts[2]), len(parts[3])) > maxFQNPartBytes {
		return fmt.Errorf("%.100q is not an attribute value, which looks like https://example.com/attr/NAME/value/VALUE", fqn)
	}
	return nil
}

// CheckObligation refuses what is not the FQN of an obligation value.
func CheckObligation(fqn string) error {
	if !strings.Contains(fqn, "/obl/") || checkFQN(strings.Replace(fqn, "/obl/", "/attr/", 1)) != nil {
		return fmt.Errorf("%.100q is not an obligation value, which looks like https://example.com/obl/NAME/value/VALUE", fqn)
	}
	return nil
}

// checkName refuses a name that is missing, or that a service and the server might read differently.
func checkName(noun, name, reserved string) error {
	switch at := strings.IndexAny(name, reserved); {
	case name == "":
		return fmt.Errorf("the %s is empty", noun)
	case len(name) > maxNameBytes:
		return fmt.Errorf("the %s is longer than %d bytes", noun, maxNameBytes)
	case strings.ContainsFunc(name, isUnprintable):
		return fmt.Errorf("the %s, %+.100q, holds a character that is invisible or damaged", noun, name)
	case name != strings.TrimSpace(name):
		return fmt.Errorf("the %s, %.100q, starts or ends with a space", noun, name)
	case at >= 0:
		char, _ := utf8.DecodeRuneInString(name[at:])
		return fmt.Errorf("the %s, %.100q, holds %q, which is a separator or a wildcard there", noun, name, char)
	default:
		return nil
	}
}

func isUnprintable(char rune) bool { return !unicode.IsPrint(char) || char == utf8.RuneError }

// isDots finds what a service may resolve, as a path, to another resource.
func isDots(name string) bool { return name == "." || name == ".." }
