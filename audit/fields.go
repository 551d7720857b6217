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
// methods of their own, which saves an allocation for each.
type fieldWriter interface {
	writeText(key, value string)
	writeList(key string, values []string)
	// writeDimensions gets them sorted by key, and must not keep them.
	writeDimensions(key string, dimensions []dimension)
	write(field slog.Attr)
}

// formatter turns the records of one call into named fields, the same for every sink.
type formatter struct {
	out        fieldWriter
	dimensions []dimension
	questions  *questionIndex
	truncated  bool
}

func (f *formatter) write(record *Record) {
	f.truncated = record.Truncated
	f.add(slog.Time("timestamp", record.Time.UTC()))
	f.text("decision_id", record.ID)
	f.optional("sender", record.Sender)
	f.optional("follower", record.Follower)
	f.text("decision", record.Decision.Effect())
	f.text("reason", string(record.Decision.Code))
	f.addQuestion(record)
	f.optional("caller", record.Caller)
	f.text("method", record.Method)
	f.optional("route", record.Route)
	f.text("model", record.Model)
	f.optional("tenant", record.Tenant)
	f.optional("application", record.Application)
	f.optional("rule_set", record.RuleSet)
	f.text("resource_type", record.ResourceType)
	f.text("action", record.Action)
	f.addDimensions(record.Dimensions)
	f.list("resource", record.Resource)
	f.object("resource_attributes", record.ResourceAttributes)
	f.flag("list", record.List)
	f.flag("undeclared", record.Undeclared)
	f.flag("denies_only", record.DeniesOnly)
	f.flag("any_action", record.AnyAction)
	f.flag("context_withheld", record.ContextWithheld)
	f.text("policy_matched", record.Decision.Rule)
	f.optional("policy_source", record.Decision.Source())
	f.optional("detail", record.Decision.Detail)
	if record.Count > 0 {
		f.add(slog.Uint64("count", record.Count))
	}
	f.list("obligations", record.Decision.Obligations)
	f.add(slog.Uint64("revision", record.Revision))
	f.text("guard_digest", record.GuardDigest)
	f.text("trace_id", record.TraceID)
	if shadow := record.Shadow; shadow != nil {
		f.add(slog.Any("shadow", decisionLine{
			shadow.Decision.Effect(), shadow.Decision.Code, f.truncate(shadow.Decision.Rule), shadow.Decision.Source(),
			shadow.Decision.Obligations, shadow.GuardDigest,
		}))
	}
	f.flag("truncated", f.truncated)
}

func (f *formatter) add(field slog.Attr) { f.out.write(field) }

func (f *formatter) text(key, value string) { f.out.writeText(key, f.truncate(value)) }

func (f *formatter) optional(key, value string) {
	if value != "" {
		f.text(key, value)
	}
}

func (f *formatter) flag(key string, set bool) {
	if set {
		f.add(slog.Bool(key, true))
	}
}

func (f *formatter) object(key string, object *structpb.Struct) {
	if object != nil {
		f.add(slog.Any(key, object))
	}
}

func (f *formatter) list(key string, values []string) {
	if len(values) > 0 {
		f.out.writeList(key, f.truncateList(values))
	}
}

func (f *formatter) truncate(text string) string {
	if len(text) <= maxTextBytes {
		return text
	}
	f.truncated = true
	return strings.ToValidUTF8(text[:maxTextBytes], "") + "…"
}

func (f *formatter) truncateList(texts []string) []string {
	if !slices.ContainsFunc(texts, func(text string) bool { return len(text) > maxTextBytes }) {
		return texts
	}
	cut := make([]string, len(texts))
	for i, text := range texts {
		cut[i] = f.truncate(text)
	}
	return cut
}

// separatorEscaper keeps a value from being read as two dimensions in the serialized form.
var separatorEscaper = strings.NewReplacer("%", "%25", ";", "%3B", "=", "%3D")

func (f *formatter) addDimensions(dimensions map[string]string) {
	f.dimensions = f.dimensions[:0]
	for key, value := range dimensions {
		f.dimensions = append(f.dimensions, dimension{f.truncate(key), f.truncate(value)})
	}
	slices.SortFunc(f.dimensions, func(a, b dimension) int { return strings.Compare(a.key, b.key) })

	var serialized strings.Builder
	for i, dimension := range f.dimensions {
		if i > 0 {
			serialized.WriteByte(';')
		}
		serialized.WriteString(separatorEscaper.Replace(dimension.key))
		serialized.WriteByte('=')
		serialized.WriteString(separatorEscaper.Replace(dimension.value))
	}
	f.out.writeDimensions("dimensions", f.dimensions)
	f.out.writeText("dimensions_serialized", serialized.String())
}
