package audit

import (
	"log/slog"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

const (
	message = "authorization decision"

	// One request can put the same text into thousands of records. These two
	// bounds keep the log in proportion to the request.
	maxTextBytes     = 2048
	maxRepeatedBytes = 256
)

// dimension is one entry of a record's dimensions.
type dimension struct{ key, value string }

// fieldWriter takes the fields of a record in order. The usual kinds have
// methods of their own, which spares them a trip through the heap.
type fieldWriter interface {
	writeText(key, value string)
	writeList(key string, values []string)
	// writeDimensions gets them sorted by key, and must not keep them.
	writeDimensions(key string, dimensions []dimension)
	write(field slog.Attr)
}

// layout turns the records of one call into named fields, the same for every sink.
type layout struct {
	out        fieldWriter
	dimensions []dimension
	questions  *questionIndex
	truncated  bool
}

func (l *layout) write(record *Record) {
	l.truncated = false
	l.add(slog.Time("timestamp", record.Time.UTC()))
	l.text("decision_id", record.ID)
	l.text("decision", record.Decision.Effect())
	l.text("reason", string(record.Decision.Code))
	l.addAsked(record)
	l.optional("caller", record.Caller)
	l.text("method", record.Method)
	l.text("model", record.Model)
	l.optional("tenant", record.Tenant)
	l.text("resource_type", record.ResourceType)
	l.text("action", record.Action)
	l.addDimensions(record.Dimensions)
	l.list("resource", record.Resource)
	l.object("resource_attributes", record.ResourceAttributes)
	l.flag("list", record.List)
	l.flag("undeclared", record.Undeclared)
	l.flag("any_action", record.AnyAction)
	l.flag("context_withheld", record.ContextWithheld)
	l.text("policy_matched", record.Decision.Rule)
	l.optional("policy_source", record.Decision.Source())
	l.optional("detail", record.Decision.Detail)
	l.list("obligations", record.Decision.Obligations)
	l.add(slog.Uint64("revision", record.Revision))
	l.text("guard_digest", record.GuardDigest)
	l.text("trace_id", record.TraceID)
	if shadow := record.Shadow; shadow != nil {
		l.add(slog.Any("shadow", verdictLine{
			shadow.Decision.Effect(), shadow.Decision.Code, l.bounded(shadow.Decision.Rule), shadow.Decision.Source(),
			shadow.Decision.Obligations, shadow.GuardDigest,
		}))
	}
	l.flag("truncated", l.truncated)
}

func (l *layout) add(field slog.Attr) { l.out.write(field) }

func (l *layout) text(key, value string) { l.out.writeText(key, l.bounded(value)) }

func (l *layout) optional(key, value string) {
	if value != "" {
		l.text(key, value)
	}
}

func (l *layout) flag(key string, set bool) {
	if set {
		l.add(slog.Bool(key, true))
	}
}

func (l *layout) object(key string, object *structpb.Struct) {
	if object != nil {
		l.add(slog.Any(key, object))
	}
}

func (l *layout) list(key string, values []string) {
	if len(values) > 0 {
		l.out.writeList(key, l.boundedList(values))
	}
}

func (l *layout) bounded(text string) string {
	if len(text) <= maxTextBytes {
		return text
	}
	l.truncated = true
	return strings.ToValidUTF8(text[:maxTextBytes], "") + "…"
}

func (l *layout) boundedList(texts []string) []string {
	if !slices.ContainsFunc(texts, func(text string) bool { return len(text) > maxTextBytes }) {
		return texts
	}
	cut := make([]string, len(texts))
	for i, text := range texts {
		cut[i] = l.bounded(text)
	}
	return cut
}

// separators keeps a value from posing as two dimensions in the serialized form.
var separators = strings.NewReplacer("%", "%25", ";", "%3B", "=", "%3D")

func escapeSeparators(text string) string {
	for i := range len(text) {
		if char := text[i]; char == '%' || char == ';' || char == '=' {
			return separators.Replace(text)
		}
	}
	return text
}

func (l *layout) addDimensions(dimensions map[string]string) {
	l.dimensions = l.dimensions[:0]
	size := 0
	for key, value := range dimensions {
		l.dimensions = append(l.dimensions, dimension{l.bounded(key), l.bounded(value)})
		size += len(key) + len(value) + len("=;")
	}
	slices.SortFunc(l.dimensions, func(a, b dimension) int { return strings.Compare(a.key, b.key) })

	var serialized strings.Builder
	serialized.Grow(size)
	for i, dimension := range l.dimensions {
		if i > 0 {
			serialized.WriteByte(';')
		}
		serialized.WriteString(escapeSeparators(dimension.key))
		serialized.WriteByte('=')
		serialized.WriteString(escapeSeparators(dimension.value))
	}
	l.out.writeDimensions("dimensions", l.dimensions)
	l.out.writeText("dimensions_serialized", serialized.String())
}
