package analysis

import (
	"hash/maphash"
	"slices"
	"strings"
	"unicode"

	"github.com/postern-authz/postern/internal/lib/source"
)

const (
	// minWordBytes is the shortest word in which one edit is more likely a typo than another name.
	minWordBytes = 4
	// maxTypedBytes is the longest name that is checked for typos. Longer ones are usually pasted.
	maxTypedBytes = 64
)

// namespace is a set of names that could be mistaken for one another.
type namespace struct {
	noun string
	// key is the dimension, if the names are its values.
	key string
}

type spelling struct {
	namespace

	name string
}

// usage is how a policy uses a spelling.
type usage struct {
	spelling

	first  source.Position
	count  int
	folded string
	// isID exempts a name from the check for typos. User ids are too often similar by chance.
	isID bool
	// reported limits a spelling to one finding.
	reported bool
}

type vocabulary struct {
	usages  []usage
	indexes map[spelling]int
}

func (v *vocabulary) add(noun, key, name string, at source.Position) {
	s := spelling{namespace{noun, key}, name}
	index, known := v.indexes[s]
	if !known {
		index = len(v.usages)
		v.indexes[s] = index
		v.usages = append(v.usages, usage{spelling: s, first: at, folded: fold(name), isID: noun == "user"})
	}
	v.usages[index].count++
}

func (v *vocabulary) addSubject(spelling string, at source.Position) {
	if kind, name, hasKind := strings.Cut(spelling, ":"); hasKind {
		v.add(kind, "", name, at)
	} else {
		v.add("role", "", spelling, at)
	}
}

func (l *linter) vocabulary() []usage {
	v := vocabulary{indexes: map[spelling]int{}}
	for i := range l.lines {
		line, noun := &l.lines[i], "resource type"
		if line.IsPath() {
			noun = "path"
		}
		at, parts := positionOf(line), regionOf(line)
		v.addSubject(line.Subject, at)
		v.add(noun, "", parts.resource(), at)
		v.add("action", "", parts.action(), at)
		for key, value := range parts.conditions {
			v.add("dimension", "", key, at)
			v.add("value", key, value, at)
		}
	}
	for _, link := range l.links {
		at := source.Position{File: link.source.File, Line: link.source.Line}
		v.addSubject(link.source.Member, at)
		v.addSubject(link.source.Role, at)
	}
	return v.usages
}

// checkSpellings finds names that differ only in case and separators, or by one typo.
// Two of the latter become equal once a letter is dropped from one or both, so
// each name is hashed without each of its letters, and pairs are never enumerated.
func (l *linter) checkSpellings(usages []usage) {
	firstWith := map[uint64]variant{}
	for _, v := range dropUniqueHashes(variantsOf(usages)) {
		earlier, taken := firstWith[v.hash]
		if taken && earlier.usage != v.usage {
			l.compareSpellings(&usages[earlier.usage], &usages[v.usage])
		}
		// A whole name replaces a shortened one, so that equal whole names are compared with it.
		if !taken || (v.whole && !earlier.whole) {
			firstWith[v.hash] = v
		}
	}
}

// variant is a folded name, whole or without one letter.
type variant struct {
	hash  uint64
	usage int32
	whole bool
}

func variantsOf(usages []usage) []variant {
	seed := maphash.MakeSeed()
	var variants []variant
	for i := range int32(len(usages)) { //nolint:gosec // No policy fits two billion names.
		u := &usages[i]
		salt := maphash.Comparable(seed, u.namespace)
		variants = append(variants, variant{salt ^ maphash.String(seed, u.folded), i, true})
		if !u.isID && len(u.folded) <= maxTypedBytes {
			eachLetterOfLongWords(u.folded, func(at int) {
				variants = append(variants, variant{salt ^ maphash.String(seed, u.folded[:at]+u.folded[at+1:]), i, false})
			})
		}
	}
	return variants
}

// dropUniqueHashes drops most variants whose hash is unique. A large policy has
// millions of variants, and a map of them all would take hundreds of megabytes.
func dropUniqueHashes(variants []variant) []variant {
	counts := make([]uint8, 8*len(variants))
	countOf := func(v variant) *uint8 { return &counts[v.hash%uint64(len(counts))] }
	for _, v := range variants {
		count := countOf(v)
		*count = min(*count+1, 2)
	}
	return slices.DeleteFunc(variants, func(v variant) bool { return *countOf(v) < 2 })
}

func eachLetterOfLongWords(name string, visit func(at int)) {
	start := 0
	for end := range len(name) + 1 {
		if end < len(name) && 'a' <= name[end] && name[end] <= 'z' {
			continue
		}
		for at := start; at < end && end-start >= minWordBytes; at++ {
			visit(at)
		}
		start = end + 1
	}
}

// compareSpellings reports the rarer of two similar spellings, or else the later.
func (l *linter) compareSpellings(earlier, later *usage) {
	common, rare := earlier, later
	if earlier.count < later.count {
		common, rare = later, earlier
	}
	if rare.reported || rare.namespace != common.namespace || l.misspelt[rare.name] || l.misspelt[common.name] {
		return
	}
	severity, how := Warning, "only in case or punctuation"
	if rare.folded != common.folded {
		if !isTypo(rare.folded, common.folded) || differOnlyInAShortWord(rare.name, common.name) {
			return
		}
		severity, how = Note, "by one letter"
	}
	rare.reported = true
	l.addf(SimilarName, severity, rare.first, "names match exactly, so use one spelling if they are meant to be the same",
		"the %s %q differs %s from %q at %s", strings.TrimSpace(rare.key+" "+rare.noun), rare.name, how, common.name, common.first)
}

// fold drops case and separators, except those that keep numbers apart.
func fold(name string) string {
	folded := make([]byte, 0, len(name))
	for i := range len(name) {
		switch {
		case name[i] != '-' && name[i] != '_' && name[i] != ' ':
			folded = append(folded, name[i])
		case i+1 < len(name) && isDigit(name[i+1]) && (i == 0 || isDigit(name[i-1])):
			folded = append(folded, '-')
		}
	}
	return strings.ToLower(string(folded))
}

func isDigit(char byte) bool { return '0' <= char && char <= '9' }

// isTypo reports whether one character was added, dropped or changed, or two were swapped.
func isTypo(a, b string) bool {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if len(a) < len(b) {
		a, b = b, a
	}
	switch {
	case len(a) == len(b)+1:
		return a[1:] == b
	case len(a) != len(b) || a == "":
		return false
	default:
		return a[1:] == b[1:] || (a[0] == b[1] && a[1] == b[0] && a[2:] == b[2:])
	}
}

// differOnlyInAShortWord is true of team-a and team-b, and of shop-eu and shop-us.
func differOnlyInAShortWord(a, b string) bool {
	words := func(name string) []string {
		return strings.FieldsFunc(strings.ToLower(name), func(char rune) bool { return !unicode.IsLetter(char) })
	}
	mine, theirs := words(a), words(b)
	for len(mine) > 0 && len(theirs) > 0 && mine[0] == theirs[0] {
		mine, theirs = mine[1:], theirs[1:]
	}
	isLong := func(words []string) bool { return len(words) > 0 && len(words[0]) >= minWordBytes }
	return !isLong(mine) && !isLong(theirs)
}
