package iam

import (
	"errors"
	"fmt"
	"strings"
)

const (
	// wildcard is any account, any service, or one path component.
	wildcard = "*"
	// deepWildcard ends a path with any number of components.
	deepWildcard = "**"
	maxFRNBytes  = 2048
)

var errFRNForm = errors.New("an FRN has four parts, none of them empty: frn:<account>:<service>:<path>")

// FRN names a resource or, with wildcards, a set of them.
type FRN struct {
	account, service string
	// path has at least one component, and lacks any final "**".
	path string
	// open is whether more components may follow.
	open bool
}

// everything is what a statement's Resource "*" stands for.
var everything = FRN{account: wildcard, service: wildcard, path: wildcard, open: true}

// ParseFRN reads frn:<account>:<service>:<path>. Its errors do not repeat the text.
func ParseFRN(text string) (FRN, error) {
	if len(text) > maxFRNBytes {
		return FRN{}, fmt.Errorf("the FRN is longer than the limit of %d bytes", maxFRNBytes)
	}
	rest, isFRN := strings.CutPrefix(text, "frn:")
	account, rest, _ := strings.Cut(rest, ":")
	service, path, _ := strings.Cut(rest, ":")
	if !isFRN || account == "" || service == "" || path == "" {
		return FRN{}, errFRNForm
	}
	frn := FRN{account: account, service: service}
	frn.path, frn.open = strings.CutSuffix(path, "/"+deepWildcard)
	if path == deepWildcard {
		frn.path, frn.open = wildcard, true // No path is empty, so these are the same set.
	}
	for _, part := range [...]string{account, service} {
		if err := checkSegment(part); err != nil {
			return FRN{}, err
		}
	}
	for component := range strings.SplitSeq(frn.path, "/") {
		if err := checkSegment(component); err != nil {
			return FRN{}, err
		}
	}
	return frn, nil
}

func checkSegment(segment string) error {
	if segment == "" {
		// A service may take "a//b" or "a/b/" for "a/b", which would slip past a Deny on that.
		return errors.New("the FRN's path has an empty component: remove the extra slash")
	}
	if segment == "." || segment == ".." {
		return errors.New(`an FRN cannot have "." or ".." as a part, since a service may resolve it to what a Deny names`)
	}
	for i, char := range segment {
		switch {
		case isIDChar(char):
		case char != '*':
			return fmt.Errorf("an FRN cannot hold %q there: use letters, digits and _.*-, and / within the path", char)
		case strings.HasPrefix(segment[i:], deepWildcard):
			return errors.New("in an FRN, ** can only be the whole last component of the path")
		}
	}
	return nil
}

func isIDChar(char rune) bool {
	return 'a' <= char && char <= 'z' || 'A' <= char && char <= 'Z' || '0' <= char && char <= '9' || char == '_' || char == '.' || char == '-'
}

// Account returns the account's id, or "*".
func (f FRN) Account() string { return f.account }

// accountOf returns the account of an FRN that has been checked.
func accountOf(frn string) string {
	account, _, _ := strings.Cut(strings.TrimPrefix(frn, "frn:"), ":")
	return account
}

// Covers reports whether f names every resource that other does.
func (f FRN) Covers(other FRN) bool {
	if !segmentCovers(f.account, other.account) || !segmentCovers(f.service, other.service) {
		return false
	}
	rest, otherRest, ok := comparePaths(f.path, other.path, segmentCovers)
	return ok && rest == "" && (f.open || otherRest == "" && !other.open)
}

// Overlaps reports whether some resource is named by both.
func (f FRN) Overlaps(other FRN) bool {
	if !segmentsOverlap(f.account, other.account) || !segmentsOverlap(f.service, other.service) {
		return false
	}
	rest, otherRest, ok := comparePaths(f.path, other.path, segmentsOverlap)
	return ok && (rest == "" || other.open) && (otherRest == "" || f.open)
}

func segmentCovers(a, b string) bool   { return a == wildcard || a == b }
func segmentsOverlap(a, b string) bool { return a == wildcard || b == wildcard || a == b }

// comparePaths compares two paths until one ends, and returns what is left of each.
func comparePaths(a, b string, agree func(a, b string) bool) (restA, restB string, ok bool) {
	for a != "" && b != "" {
		var headA, headB string
		headA, a, _ = strings.Cut(a, "/")
		headB, b, _ = strings.Cut(b, "/")
		if !agree(headA, headB) {
			return "", "", false
		}
	}
	return a, b, true
}

// isSingle reports whether f has no wildcard.
func (f FRN) isSingle() bool {
	if f.open || f.account == wildcard || f.service == wildcard {
		return false
	}
	for component := range strings.SplitSeq(f.path, "/") {
		if component == wildcard {
			return false
		}
	}
	return true
}
