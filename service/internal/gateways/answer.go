package gateways

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

const (
	subjectHeader = "Postern-Subject"
	// anonymous is the subject on a public route. Unlike a principal it has no colon.
	anonymous = "anonymous"
	// maxSubjectBytes keeps a reply within the 4 KiB that nginx reads, past which it fails.
	maxSubjectBytes = 2048
)

// answer is what a proxy is told. Most show a denial to the client, so it gives no reason.
type answer struct {
	// status is 200, 401 or 403.
	status                         int
	decisionID, subject, challenge string
}

func allowed(subject, decisionID string) answer {
	return answer{status: http.StatusOK, subject: subject, decisionID: decisionID}
}

// forbidden takes the empty id if nothing could be recorded.
func forbidden(decisionID string) answer {
	return answer{status: http.StatusForbidden, decisionID: decisionID}
}

func tokenRefused(err error) answer {
	refusal, ok := errors.AsType[*transport.Refusal](err)
	if !ok {
		return forbidden("")
	}
	id := refusal.Header.Get(guard.DecisionIDHeader)
	if refusal.Code == transport.Unavailable { // Another token would not help.
		return forbidden(id)
	}
	// nginx passes on only the first of several challenges.
	challenge := strings.Join(refusal.Header.Values("WWW-Authenticate"), ", ")
	return answer{status: http.StatusUnauthorized, decisionID: id, challenge: cmp.Or(challenge, `Bearer error="invalid_token"`)}
}

// headers yields those of the service for an allow, and otherwise those of the client.
func (a answer) headers(yield func(name, value string) bool) {
	for _, header := range [...][2]string{{subjectHeader, a.subject}, {guard.DecisionIDHeader, a.decisionID}, {"Www-Authenticate", a.challenge}} {
		if header[1] != "" && !yield(header[0], header[1]) {
			return
		}
	}
}

// subjectOf escapes what a proxy would trim, refuse or pass on in another encoding.
func subjectOf(caller *identity.Principal) (string, error) {
	var subject strings.Builder
	for _, char := range []byte(caller.Name()) {
		if char <= ' ' || char > '~' || char == '%' {
			fmt.Fprintf(&subject, "%%%02X", char)
		} else {
			subject.WriteByte(char)
		}
	}
	if subject.Len() > maxSubjectBytes {
		return "", fmt.Errorf("the principal takes %d bytes in a header; the limit is %d", subject.Len(), maxSubjectBytes)
	}
	return subject.String(), nil
}
