package bundle

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

var (
	entryLists = []string{"data", "binaryData", "stringData"}
	// joinedRule matches a comment that YAML has joined with the rule on the next line.
	joinedRule = regexp.MustCompile(`#[ \t]*[^\s#].*[ \t]"?[pgPG]"? *[,;|\t]`)
)

// manifestFile is a file of Kubernetes manifests.
type manifestFile struct {
	name    string
	lines   []string
	locator *yamlproto.Locator
}

// addManifests adds the entries of a file's ConfigMaps, and reports whether the file holds only
// manifests. Any other file is left to be read as a bundle, so that nothing in it is passed over.
func (s *sorter) addManifests(file source.File) bool {
	// The second test is for UTF-16 and UTF-32.
	if !bytes.Contains(file.Data, []byte("apiVersion")) && !bytes.Contains(file.Data, []byte{0}) {
		return false
	}
	documents, locator, err := yamlproto.Decode(file, func() *structpb.Struct { return new(structpb.Struct) })
	if err != nil || len(documents) == 0 || slices.ContainsFunc(documents, isNoManifest) {
		return false
	}
	text, _ := source.Text(file) // It has been decoded.
	manifests := manifestFile{name: file.Name, lines: strings.Split(text, "\n"), locator: locator}
	for _, document := range documents {
		s.addManifest(manifests, document, "", document)
	}
	return true
}

func isNoManifest(document *structpb.Struct) bool {
	fields, sections := document.GetFields(), new(posternv1.Bundle).ProtoReflect().Descriptor().Fields()
	for key := range fields {
		if sections.ByName(protoreflect.Name(key)) != nil {
			return true
		}
	}
	return fields["apiVersion"].GetStringValue() == "" || fields["kind"].GetStringValue() == ""
}

// addManifest adds the manifest at a path within a document.
func (s *sorter) addManifest(file manifestFile, document *structpb.Struct, path string, manifest *structpb.Struct) {
	fields := manifest.GetFields()
	// kubectl prints several objects as a List.
	for i, item := range fields["items"].GetListValue().GetValues() {
		s.addManifest(file, document, fmt.Sprintf("%s.items[%d]", path, i), item.GetStructValue())
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		isRead := (key == "items" && fields[key].GetListValue() != nil) || (slices.Contains(entryLists, key) && fields[key].GetStructValue() != nil)
		if !isRead {
			s.passOverWithin(file.locator.Locate(document, fmt.Sprintf("%s[%q]", path, key)), key, fields[key])
		}
	}
	folder := file.name + "/"
	if name := fields["metadata"].GetStructValue().GetFields()["name"].GetStringValue(); name != "" {
		folder += name + "/"
	}
	for _, list := range entryLists {
		entries := fields[list].GetStructValue().GetFields()
		for _, key := range slices.Sorted(maps.Keys(entries)) {
			at := file.locator.Locate(document, fmt.Sprintf("%s.%s[%q]", path, list, key))
			switch {
			case strings.HasPrefix(key, "."):
			case fields["kind"].GetStringValue() != "ConfigMap":
				s.passOver(at, key)
			case IsPolicyFile(key) && file.styleAt(at) == '>':
				s.problems.Addf(at, `">" joins the lines of %q, so a comment would hide those after it; write "|"`, key)
			case source.HasExtension(key, ".csv") && file.mayJoinLines(at) && joinedRule.MatchString(entries[key].GetStringValue()):
				s.problems.Addf(at, `YAML has joined a comment in %q with the rule after it; write the entry after "|"`, key)
			default:
				s.addEntry(at, folder+key, entries[key], list == "binaryData")
			}
		}
	}
}

// styleAt returns the first character of the value at a position, after any anchor.
func (f manifestFile) styleAt(at source.Position) rune {
	line := []rune(f.lines[at.Line-1])
	value := string(line[min(at.Column-1, len(line)):])
	if strings.HasPrefix(value, "&") {
		_, value, _ = strings.Cut(value, " ")
	}
	style, _ := utf8.DecodeRuneInString(strings.TrimSpace(value))
	return style
}

func (f manifestFile) mayJoinLines(at source.Position) bool {
	return f.styleAt(at) != '|' && !source.HasExtension(f.name, ".json")
}

// passOverWithin reports the entries at any depth in a part of a manifest that is not
// read, such as misplaced data, a template's objects or a generator's literals.
func (s *sorter) passOverWithin(at source.Position, key string, value *structpb.Value) {
	if text := value.GetStringValue(); text != "" {
		s.passOver(at, key)
		// A stray "|" after data makes one text of all its entries.
		if name, _, isEntry := strings.Cut(text, ": |"); isEntry && !strings.ContainsAny(name, " \n") {
			s.passOver(at, name)
		}
		// A generator's "name=path" refers to a file, which is read in its own right.
		if name, content, _ := strings.Cut(text, "="); strings.ContainsAny(content, ",\n") && !strings.ContainsAny(name, " \n") {
			s.passOver(at, name)
		}
	}
	for _, item := range value.GetListValue().GetValues() {
		s.passOverWithin(at, "", item)
	}
	for key, member := range value.GetStructValue().GetFields() {
		s.passOverWithin(at, key, member)
	}
}

// passOver reports policy in a manifest that is no ConfigMap, such as a Secret.
func (s *sorter) passOver(at source.Position, key string) {
	const format = "%q is not read, since only a ConfigMap's entries are; move it to one, or to a file"
	if source.HasExtension(key, ".csv") {
		s.unreadRules.Addf(at, format, key)
	} else if IsPolicyFile(key) {
		s.Warnings.Addf(at, format, key)
	}
}

func (s *sorter) addEntry(at source.Position, name string, value *structpb.Value, isBase64 bool) {
	entry := source.File{Name: name, Data: []byte(value.GetStringValue())}
	_, valid := value.GetKind().(*structpb.Value_StringValue)
	if isBase64 {
		data, err := base64.StdEncoding.DecodeString(value.GetStringValue())
		entry.Data, valid = data, valid && err == nil
	}
	switch {
	case !isKnownFile(name):
		rules, others := source.UnreadFile(entry)
		s.unreadRules, s.Warnings = append(s.unreadRules, rules...), append(s.Warnings, others...)
		s.UnreadModels = append(s.UnreadModels, source.UnreadModel(entry)...)
	case !valid:
		s.problems.Addf(at, `this entry holds no file; write its text after "|", or under binaryData in base64`)
	case IsPolicyFile(name):
		s.add(entry)
	}
}
