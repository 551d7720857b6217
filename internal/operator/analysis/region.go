package analysis

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

const star = "*"

// region is a set of requests: a resource, an action, and then the key and the
// value of each condition, sorted by key. All but the keys are patterns. A path starts with a slash.
type region []string

// firstKey is where a region's conditions start.
const firstKey = 2

func regionOf(rule *casbin.Rule) region {
	resource := rule.Resource
	if rule.IsPath() && !strings.HasPrefix(resource, "/") {
		resource = "/" + resource
	}
	r := region{resource, rule.Action}
	if rule.IsPath() || rule.Dimensions == star {
		return r
	}
	for condition := range strings.SplitSeq(rule.Dimensions, "&") {
		key, value, _ := strings.Cut(condition, "=")
		value, _ = url.PathUnescape(value) // The parser has refused invalid escapes.
		at := firstKey
		for at < len(r) && r[at] < key {
			at += 2
		}
		r = slices.Insert(r, at, key, value)
	}
	return r
}

func (r region) resource() string { return r[0] }
func (r region) action() string   { return r[1] }

// conditions yields each key with its value.
func (r region) conditions(yield func(key, value string) bool) {
	for i := firstKey; i < len(r); i += 2 {
		if !yield(r[i], r[i+1]) {
			return
		}
	}
}

// value returns "" if the region has no condition on the key.
func (r region) value(key string) string {
	for i := firstKey; i < len(r); i += 2 {
		if r[i] == key {
			return r[i+1]
		}
	}
	return ""
}

// includes reports whether a pattern matches all that another does.
func includes(outer, inner string) bool {
	stem, isPrefix := strings.CutSuffix(outer, star)
	return outer == inner || (isPrefix && strings.HasPrefix(inner, stem))
}

func patternsOverlap(a, b string) bool { return includes(a, b) || includes(b, a) }

func narrower(a, b string) string {
	if includes(a, b) {
		return b
	}
	return a
}

func (r region) covers(inner region) bool {
	for key, want := range r.conditions {
		if value := inner.value(key); value == "" || !includes(want, value) {
			return false
		}
	}
	return includes(r.resource(), inner.resource()) && includes(r.action(), inner.action())
}

func (r region) overlaps(other region) bool {
	for key, want := range r.conditions {
		if value := other.value(key); value != "" && !patternsOverlap(want, value) {
			return false
		}
	}
	return patternsOverlap(r.resource(), other.resource()) && patternsOverlap(r.action(), other.action())
}

// intersection returns what two regions that overlap have in common.
func (r region) intersection(other region) region {
	both := append(make(region, 0, len(r)+len(other)-firstKey), narrower(r[0], other[0]), narrower(r[1], other[1]))
	for a, b := r[firstKey:], other[firstKey:]; len(a)+len(b) > 0; {
		switch {
		case len(b) == 0 || (len(a) > 0 && a[0] < b[0]):
			both, a = append(both, a[:2]...), a[2:]
		case len(a) == 0 || b[0] < a[0]:
			both, b = append(both, b[:2]...), b[2:]
		default:
			both, a, b = append(both, a[0], narrower(a[1], b[1])), a[2:], b[2:]
		}
	}
	return both
}

// exampleRequest returns one request of the region, with a word in place of each star.
func (r region) exampleRequest(word string) region {
	request := slices.Clone(r)
	for i, pattern := range request {
		if stem, isPrefix := strings.CutSuffix(pattern, star); isPrefix {
			request[i] = stem + word
		}
	}
	return request
}

var valueEscaper = strings.NewReplacer("%", "%25", "&", "%26", ",", "%2C", ";", "%3B", "=", "%3D", "|", "%7C")

// dimensions returns the conditions as a rule spells them.
func (r region) dimensions() string {
	var conditions []string
	for key, value := range r.conditions {
		conditions = append(conditions, key+"="+valueEscaper.Replace(value))
	}
	return cmp.Or(strings.Join(conditions, "&"), star)
}

func (r region) access(isPath bool) Access {
	if isPath {
		return Access{Path: r.resource(), Action: r.action(), Dimensions: star}
	}
	return Access{Type: r.resource(), Action: r.action(), Dimensions: r.dimensions()}
}
