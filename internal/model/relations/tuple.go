package relations

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxObjectBytes bounds "type:id", and maxNameBytes a type or a relation.
	maxObjectBytes = 1024
	maxNameBytes   = 254
	// everyone is the id that stands for all objects of a type.
	everyone = "*"
)

// Tuple says that a subject has a relation to an object.
type Tuple struct {
	// Object is "type:id".
	Object   string
	Relation string
	// Subject is "type:id", "type:*" for all of a type, or the userset "type:id#relation" for all that have
	// that relation to that object.
	Subject string
}

// ParseTuple reads "object#relation@subject". It does not check the tuple against a model.
func ParseTuple(text string) (Tuple, error) {
	tuple, ok := splitTuple(text)
	if !ok {
		return Tuple{}, errors.New(`a tuple is object#relation@subject, as in "project:web#writer@user:alice"`)
	}
	return tuple, tuple.Check()
}

func splitTuple(text string) (tuple Tuple, ok bool) {
	tuple.Object, text, _ = strings.Cut(text, "#")
	tuple.Relation, tuple.Subject, ok = strings.Cut(text, "@")
	return tuple, ok
}

// Check returns an error unless each part is well formed. Call it before
// [Tuple.String] on parts that come from a user, or one could pose as several.
func (t Tuple) Check() error {
	if err := CheckObject(t.Object); err != nil {
		return err
	}
	if err := checkName("relation", t.Relation); err != nil {
		return err
	}
	return checkSubject(t.Subject)
}

// String returns the tuple's text, which is also its key.
func (t Tuple) String() string { return t.Object + "#" + t.Relation + "@" + t.Subject }

// TypeOf returns the type of an object or a subject.
func TypeOf(object string) string {
	name, _, _ := strings.Cut(object, ":")
	return name
}

// CheckObject returns an error unless object is "type:id", and one object.
func CheckObject(object string) error {
	if err := checkReference("object", object); err != nil {
		return err
	}
	if isWildcard(object) {
		return fmt.Errorf("the object %q must be one object; only a subject may be type:*", object)
	}
	return nil
}

func checkSubject(subject string) error {
	object, relation, isUserset := strings.Cut(subject, "#")
	if err := checkReference("subject", object); err != nil || !isUserset {
		return err
	}
	if isWildcard(object) {
		return fmt.Errorf("the subject %q cannot have a relation; name one object", object)
	}
	return checkName("subject's relation", relation)
}

func isWildcard(object string) bool {
	_, id, _ := strings.Cut(object, ":")
	return id == everyone
}

func checkReference(noun, text string) error {
	name, id, _ := strings.Cut(text, ":")
	switch {
	case len(text) > maxObjectBytes:
		return fmt.Errorf("the %s is past the limit of %d bytes", noun, maxObjectBytes)
	case name == "" || id == "":
		return fmt.Errorf("the %s %.100q is not type:id", noun, text)
	case strings.Contains(id, "#"):
		return fmt.Errorf(`the id of the %s %.100q holds "#", which starts a relation`, noun, text)
	case id != strings.Trim(id, " "):
		return fmt.Errorf("the id of the %s %.100q starts or ends with a space; remove it", noun, text)
	case strings.ContainsFunc(id, isUnprintable):
		return fmt.Errorf("the id of the %s %+.100q holds a character that is invisible or damaged; retype it", noun, text)
	case !isName(name):
		return checkName(noun+"'s type", name)
	default:
		return nil
	}
}

func isUnprintable(char rune) bool { return !unicode.IsPrint(char) || char == utf8.RuneError }

func checkName(noun, name string) error {
	if !isName(name) {
		return fmt.Errorf(`the %s %+.100q is not a name: up to %d letters, digits and "_-./"`, noun, name, maxNameBytes)
	}
	return nil
}

func isName(name string) bool {
	const nameChars = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./"
	return name != "" && len(name) <= maxNameBytes && strings.TrimLeft(name, nameChars) == ""
}
