package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/postern-authz/postern/internal/lib/urlpath"
)

// The limits on a request. The query has none, since no route reads it.
const (
	maxPathBytes   = 8 << 10
	maxHostBytes   = 255
	maxMethodBytes = 32
)

// separators end a segment or a path for some server, or for a proxy that decodes it first.
const separators = `/\;?#`

// Request is an HTTP request that can be read in one way only.
type Request struct {
	Method string
	// Host is in lower case, without a port.
	Host string
	// Path is decoded, without the query.
	Path string
}

// ParseRequest reads a request as a proxy reports it, whose target is the raw path and query.
// It refuses one that the service behind the proxy might take for another. The host may be empty.
func ParseRequest(method, host, target string) (Request, error) {
	raw, query, _ := strings.Cut(target, "?")
	name, hostErr := parseHost(host)
	path, pathErr := parsePath(raw)
	if err := cmp.Or(checkMethod(method), hostErr, pathErr); err != nil {
		return Request{}, err
	}
	if method == "POST" && overridesMethod(query) {
		return Request{}, errors.New("the query has _method, which some services take for the method")
	}
	return Request{method, name, path}, nil
}

// ParseURL is [ParseRequest] for a path or a whole URL.
func ParseURL(method, address string) (Request, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return ParseRequest(method, "", address)
	}
	end := strings.IndexAny(rest+"/", "/?")
	return ParseRequest(method, rest[:end], "/"+strings.TrimPrefix(rest[end:], "/"))
}

func (r Request) String() string { return r.Method + " " + r.Host + r.Path }

// checkMethod refuses lower case too: a service may read "delete" as DELETE, where a route would not.
func checkMethod(method string) error {
	if method == "" || len(method) > maxMethodBytes || strings.Trim(method, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-_") != "" {
		return fmt.Errorf("%.40q is no HTTP method in capitals, such as GET", method)
	}
	return nil
}

func parseHost(text string) (string, error) {
	host := text
	if at := strings.LastIndexByte(host, ':'); at > 0 && isAll(host[at+1:], isDigit) {
		host = host[:at]
	}
	if inner, ok := strings.CutPrefix(host, "["); ok && strings.HasSuffix(inner, "]") {
		if address, err := netip.ParseAddr(strings.TrimSuffix(inner, "]")); err == nil && address.Is6() && address.Zone() == "" {
			return "[" + address.String() + "]", nil
		}
	}
	host = strings.TrimSuffix(host, ".")
	if text != "" && (len(text) > maxHostBytes || !isAll(host, isNameChar) || strings.Contains("."+host+".", "..")) {
		return "", fmt.Errorf("%.100q is no host name", text)
	}
	return strings.ToLower(host), nil
}

func parsePath(raw string) (string, error) {
	switch {
	case len(raw) > maxPathBytes:
		return "", fmt.Errorf("the path has %d bytes; the limit is %d", len(raw), maxPathBytes)
	case !strings.HasPrefix(raw, "/"):
		return "", errors.New("the path does not start with a slash")
	case !isAll(raw, func(char rune) bool { return '!' <= char && char <= '~' }):
		return "", errors.New("the path has a space, a control character or a byte beyond ASCII that is not escaped")
	}
	for segment := range strings.SplitSeq(raw, "/") {
		if _, err := decodeSegment(segment); err != nil {
			return "", err
		}
	}
	path, err := url.PathUnescape(raw)
	if err != nil || !urlpath.IsPlain(path) {
		return "", errors.New(urlpath.NotPlainMessage)
	}
	return path, nil
}

// decodeSegment refuses a segment that a service might split, trim, resolve or decode again.
func decodeSegment(raw string) (string, error) {
	segment, err := url.PathUnescape(raw)
	if err != nil || !utf8.ValidString(segment) {
		return "", errors.New("the path has a malformed escape, or one that is not UTF-8")
	}
	// Some servers turn a full-width slash or dot into the plain one.
	plain := norm.NFKC.String(segment)
	switch at := strings.IndexAny(plain, separators); {
	case at >= 0:
		return "", fmt.Errorf("the path has %q within a segment", plain[at])
	case plain == "." || plain == "..":
		return "", errors.New(urlpath.NotPlainMessage)
	case strings.ContainsFunc(plain, unicode.IsControl):
		return "", errors.New("the path has a control character")
	case plain != strings.TrimSpace(plain):
		return "", errors.New("the path has a segment that starts or ends with a space")
	case hasEscape(plain):
		return "", errors.New("the path is escaped twice")
	default:
		return segment, nil
	}
}

func hasEscape(text string) bool {
	const hex = "0123456789abcdefABCDEF"
	for i := range len(text) - 2 {
		if text[i] == '%' && strings.Trim(text[i+1:i+3], hex) == "" {
			return true
		}
	}
	return false
}

func overridesMethod(query string) bool {
	for pair := range strings.FieldsFuncSeq(query, func(char rune) bool { return char == '&' || char == ';' }) {
		key, _, _ := strings.Cut(pair, "=")
		key, _ = url.QueryUnescape(key)
		// PHP ends a key at a NUL, and reads a dot in it as an underscore.
		key, _, _ = strings.Cut(key, "\x00")
		if key = strings.TrimSpace(key); key == "_method" || key == ".method" {
			return true
		}
	}
	return false
}

// fold gives one text for the segments that some service takes for the same.
func fold(segment string) string {
	if isAll(segment, func(char rune) bool { return char < utf8.RuneSelf }) {
		return strings.ToLower(segment)
	}
	return strings.ToLower(strings.ToUpper(norm.NFKC.String(segment)))
}

func isAll(text string, wanted func(rune) bool) bool {
	return !strings.ContainsFunc(text, func(char rune) bool { return !wanted(char) })
}

func isDigit(char rune) bool { return '0' <= char && char <= '9' }

func isNameChar(char rune) bool {
	return isDigit(char) || ('a' <= char && char <= 'z') || ('A' <= char && char <= 'Z') || char == '-' || char == '_' || char == '.'
}
