package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
)

// criPrefix starts a line of a Kubernetes node's log files: a time, a stream, and P for a part of a line or F for its end.
var criPrefix = regexp.MustCompile(`^\d{4}-\S+ (stdout|stderr) ([PF])(?::\S*)? ?`)

// fragment is a line, or a part of one, that a container runtime has wrapped.
type fragment struct {
	text            []byte
	stderr, partial bool
}

// parseFragment reads a line of Docker's json-file driver, or of the CRI format.
func parseFragment(text []byte) (fragment, bool) {
	if bytes.HasPrefix(text, []byte(`{"log":`)) {
		var entry struct {
			Log    string `json:"log"`
			Stream string `json:"stream"`
		}
		if json.Unmarshal(text, &entry) != nil {
			return fragment{}, false
		}
		inner := []byte(entry.Log)
		// Log shippers keep the format, but drop the line end that tells a whole line.
		whole := bytes.HasSuffix(inner, []byte("\n")) || (bytes.HasPrefix(inner, []byte("{")) && json.Valid(inner))
		return fragment{text: inner, stderr: entry.Stream == "stderr", partial: !whole}, true
	}
	match := criPrefix.FindSubmatch(text)
	if match == nil {
		return fragment{}, false
	}
	return fragment{text: text[len(match[0]):], stderr: string(match[1]) == "stderr", partial: string(match[2]) == "P"}, true
}

// unwrapper takes off the wrapping of container runtimes, which split lines at 16 KiB.
type unwrapper struct {
	// stdout and stderr hold the parts so far of a split line. The two streams interleave.
	stdout, stderr []byte
}

// unwrap returns what the program wrote, or nothing while the rest of a line is still to come.
func (u *unwrapper) unwrap(text []byte) ([]byte, error) {
	part, wrapped := parseFragment(text)
	if !wrapped {
		return text, nil
	}
	pending := &u.stdout
	if part.stderr {
		pending = &u.stderr
	}
	joined := append(*pending, part.text...)
	*pending = nil
	switch {
	case len(joined) > maxLineBytes:
		return nil, errLineTooLong
	case !part.partial:
		return joined, nil
	case bytes.HasSuffix(joined, []byte("\uFFFD")) && holdsRecord(joined):
		// Docker replaces both halves, so the joined line would parse, with another name in it.
		return nil, fmt.Errorf("%w: it was split within a character", ErrDamaged)
	default:
		*pending = joined
		return nil, nil
	}
}

// takeUnfinished returns a line whose end never came, or nil.
func (u *unwrapper) takeUnfinished() []byte {
	text := u.stdout
	u.stdout = nil
	if len(text) == 0 {
		text, u.stderr = u.stderr, nil
	}
	return text
}

// holdsRecord reports whether text has a record, or a part of one, in any format or quoting.
func holdsRecord(text []byte) bool {
	if bytes.IndexByte(text, 0) >= 0 {
		text = bytes.ReplaceAll(text, []byte{0}, nil) // UTF-16, as PowerShell appends it to a file.
	}
	return bytes.Contains(text, []byte(message)) || bytes.Contains(text, []byte("dimensions_serialized"))
}
