package audit

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

const (
	// maxLineBytes is far above any record of a request within the default limits.
	maxLineBytes = 64 << 20
	// maxRememberedBytes bounds the earlier lines that a later one can refer to.
	maxRememberedBytes = 16 << 20
)

// The lines that [Reader.Read] skips. After one of these errors it can be called again.
var (
	// ErrNoRecord is a line of something else, such as a log message.
	ErrNoRecord = errors.New("not a decision record")
	// ErrDamaged is a line that was cut short by a crash, or has a record that is otherwise unreadable.
	ErrDamaged = errors.New("torn or damaged")
	// ErrIncomplete is a record that had text cut, or that refers to a line that is not there.
	ErrIncomplete = errors.New("incomplete")
)

var (
	errLineTooLong   = fmt.Errorf("%w: the line is longer than %d bytes", ErrDamaged, maxLineBytes)
	errUnknownFormat = fmt.Errorf("%w: the line has a record in an unknown format", ErrDamaged)
)

// subjectLine and the two below are the JSON form of a record.
type subjectLine struct {
	Principal      string             `json:"subject"`
	ClientID       string             `json:"client_id,omitempty"`
	Roles          []string           `json:"roles,omitempty"`
	Form           Form               `json:"form,omitempty"`
	Email          string             `json:"email,omitempty"`
	StoredRoles    []string           `json:"stored_roles,omitempty"`
	Claims         *structpb.Struct   `json:"claims,omitempty"`
	Properties     []*structpb.Struct `json:"properties,omitempty"`
	ClaimsWithheld bool               `json:"claims_withheld,omitempty"`
}

type decisionLine struct {
	Decision    string        `json:"decision"`
	Reason      decision.Code `json:"reason"`
	Rule        string        `json:"policy_matched,omitempty"`
	Source      string        `json:"policy_source,omitempty"`
	Obligations []string      `json:"obligations,omitempty"`
	GuardDigest string        `json:"guard_digest"`
}

type line struct {
	subjectLine
	decisionLine

	Message            string            `json:"msg"`
	Time               time.Time         `json:"timestamp"`
	ID                 string            `json:"decision_id"`
	SameAs             string            `json:"same_as"`
	Chain              []subjectLine     `json:"chain"`
	Context            *structpb.Struct  `json:"context"`
	ActionAttributes   *structpb.Struct  `json:"action_attributes"`
	Fulfillable        []string          `json:"fulfillable"`
	Caller             string            `json:"caller"`
	Sender             string            `json:"sender"`
	Follower           string            `json:"follower"`
	CallerClientID     string            `json:"caller_client_id"`
	Method             string            `json:"method"`
	Route              string            `json:"route"`
	Model              string            `json:"model"`
	Tenant             string            `json:"tenant"`
	Application        string            `json:"application"`
	RuleSet            string            `json:"rule_set"`
	ResourceType       string            `json:"resource_type"`
	Action             string            `json:"action"`
	Dimensions         map[string]string `json:"dimensions"`
	Resource           []string          `json:"resource"`
	ResourceAttributes *structpb.Struct  `json:"resource_attributes"`
	List               bool              `json:"list"`
	Undeclared         bool              `json:"undeclared"`
	DeniesOnly         bool              `json:"denies_only"`
	AnyAction          bool              `json:"any_action"`
	ContextWithheld    bool              `json:"context_withheld"`
	Detail             string            `json:"detail"`
	Count              uint64            `json:"count"`
	Revision           uint64            `json:"revision"`
	TraceID            string            `json:"trace_id"`
	Shadow             *decisionLine     `json:"shadow"`
	Truncated          bool              `json:"truncated"`

	// chain is Chain as records have it. They share it, or the cost would be lines times subjects.
	chain []Subject
}

// lineKey is how same_as names a line. Followers choose their own ids, so each sender has its own.
type lineKey struct{ sender, id string }

// Reader reads records back from JSON lines, in bounded memory.
type Reader struct {
	in        *bufio.Reader
	text      []byte
	unwrapper unwrapper
	// recent and older hold the lines that later ones may refer to.
	recent, older map[lineKey]*line
	recentBytes   int
}

// NewReader returns a Reader of what a [Writer], or a JSON logger behind [NewLogger], wrote.
// A line may have a prefix, as from `docker compose logs` or `kubectl logs --prefix`, or be in
// the format of Docker's or the CRI's log files.
func NewReader(in io.Reader) *Reader {
	return &Reader{in: bufio.NewReaderSize(in, 64<<10), recent: map[lineKey]*line{}}
}

// Read returns the record on the next line, or [io.EOF] if there is no line. A record that
// a container runtime has split comes with its last part, after [ErrNoRecord] for the others.
// One that had text cut comes together with [ErrIncomplete], and has Truncated set.
func (r *Reader) Read() (Record, error) {
	text, err := r.nextUnwrapped()
	if err != nil {
		return Record{}, err
	}
	parsed, err := parseLine(text)
	if err != nil {
		return Record{}, err
	}
	question := parsed
	if parsed.SameAs == "" {
		r.remember(parsed, len(text))
	} else {
		key := lineKey{parsed.Sender, parsed.SameAs}
		question = cmp.Or(r.recent[key], r.older[key])
	}
	if question == nil {
		return Record{}, fmt.Errorf("%w: the line that has its roles is missing", ErrIncomplete)
	}
	record := parsed.record(question)
	if record.Truncated {
		return record, fmt.Errorf("%w: long text was cut", ErrIncomplete)
	}
	return record, nil
}

// parseLine returns ErrNoRecord only for a line that shows no sign of a record.
func parseLine(text []byte) (*line, error) {
	start := bytes.IndexByte(text, '{')
	if start != 0 && !holdsRecord(text) {
		return nil, ErrNoRecord
	}
	if start < 0 || holdsRecord(text[:start]) {
		return nil, errUnknownFormat
	}
	parsed := new(line)
	err := json.Unmarshal(text[start:], parsed)
	_, malformed := errors.AsType[*json.SyntaxError](err)
	otherMessage := !malformed && parsed.Message != message
	switch {
	case otherMessage && holdsRecord(text):
		return nil, errUnknownFormat
	case otherMessage:
		return nil, ErrNoRecord
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	case parsed.Decision != "allow" && parsed.Decision != "deny":
		return nil, fmt.Errorf("%w: it has no decision", ErrDamaged)
	default:
		return parsed, nil
	}
}

// nextUnwrapped returns the next line as the program wrote it, trimmed.
func (r *Reader) nextUnwrapped() ([]byte, error) {
	text, err := r.next()
	switch {
	case err == nil:
		text, err = r.unwrapper.unwrap(text)
	case errors.Is(err, io.EOF):
		text = r.unwrapper.takeUnfinished()
		if len(text) > 0 {
			err = nil
		}
	}
	return bytes.TrimSpace(text), err
}

// next returns the next line without its end, which the last one need not have.
func (r *Reader) next() ([]byte, error) {
	r.text = r.text[:0]
	for size := 0; ; {
		part, err := r.in.ReadSlice('\n')
		size += len(part)
		if size <= maxLineBytes {
			r.text = append(r.text, part...)
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
		case err != nil && (size == 0 || !errors.Is(err, io.EOF)):
			return nil, err
		case size > maxLineBytes:
			return nil, errLineTooLong
		default:
			// Spaces stay, since a part of a split line may end in one.
			return bytes.TrimRight(bytes.TrimPrefix(r.text, []byte("\uFEFF")), "\r\n"), nil
		}
	}
}

func (r *Reader) remember(parsed *line, size int) {
	r.recentBytes += size
	if r.recentBytes > maxRememberedBytes/2 {
		r.recent, r.older = map[lineKey]*line{}, r.recent
		r.recentBytes = 0
	}
	for _, subject := range parsed.Chain {
		parsed.chain = append(parsed.chain, Subject(subject))
	}
	r.recent[lineKey{parsed.Sender, parsed.ID}] = parsed
}

// record takes what the lines of one question share from the line that has it in full.
func (l *line) record(question *line) Record {
	record := Record{
		ID: l.ID, Time: l.Time, Method: l.Method, Route: l.Route, TraceID: l.TraceID, Caller: l.Caller, CallerClientID: l.CallerClientID,
		Subject: Subject(question.subjectLine), Context: question.Context, ActionAttributes: question.ActionAttributes, Fulfillable: question.Fulfillable,
		Model: l.Model, Tenant: l.Tenant, Application: l.Application, RuleSet: l.RuleSet,
		ResourceType: l.ResourceType, Action: l.Action, Dimensions: l.Dimensions,
		Resource: l.Resource, ResourceAttributes: l.ResourceAttributes, ContextWithheld: l.ContextWithheld,
		List: l.List, Undeclared: l.Undeclared, DeniesOnly: l.DeniesOnly, AnyAction: l.AnyAction, Count: l.Count,
		Sender: l.Sender, Follower: l.Follower, Chain: slices.Clip(question.chain), Truncated: l.Truncated || question.Truncated,
		Decision: l.decision(), Revision: l.Revision, GuardDigest: l.GuardDigest,
	}
	record.Decision.Detail = l.Detail
	// In older logs, same_as may name a line that lacks this mark.
	record.Subject.ClaimsWithheld = l.ClaimsWithheld || question.ClaimsWithheld
	if l.Shadow != nil {
		record.Shadow = &Shadow{Decision: l.Shadow.decision(), GuardDigest: l.Shadow.GuardDigest}
	}
	return record
}

func (l *decisionLine) decision() decision.Decision {
	verdict := decision.Decision{Allowed: l.Decision == "allow", Code: l.Reason, Rule: l.Rule, File: l.Source, Obligations: l.Obligations}
	if colon := strings.LastIndexByte(l.Source, ':'); colon >= 0 {
		if number, err := strconv.Atoi(l.Source[colon+1:]); err == nil {
			verdict.File, verdict.Line = l.Source[:colon], number
		}
	}
	return verdict
}
