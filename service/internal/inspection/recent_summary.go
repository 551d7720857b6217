package inspection

import (
	"slices"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/guard"
)

const (
	maxTextBytes = 512
	maxListItems = 100
	// maxSummaryBytes is where a summary stops taking lists and objects. Its string fields always fit.
	maxSummaryBytes = 8 << 10
	// fieldOverhead is about what a tag and a length add to an encoded value.
	fieldOverhead = 3
)

// summarizer turns the records of one call into summaries. A summary is an encoded
// RecentDecision of bounded size, so it keeps no part of a request in memory.
type summarizer struct {
	// size and truncated describe the summary being made.
	size      int
	truncated bool
	// The records of a call share their objects, so each is encoded once.
	attributes, context, claims encodedObject
}

// encodedObject is a RecentDecision that holds only the object. It has no bytes if that is too large.
type encodedObject struct {
	object *structpb.Struct
	bytes  []byte
}

func (s *summarizer) summarize(record *audit.Record) []byte {
	summary := &posternv1.RecentDecision{
		Id: s.text(record.ID), Time: timestamppb.New(record.Time), Caller: s.text(record.Caller), Method: s.text(record.Method),
		Allowed: record.Decision.Allowed, Reason: s.reason(record.Decision), Revision: record.Revision,
		Sender: s.text(record.Sender), Follower: s.text(record.Follower),
	}
	if shadow := record.Shadow; shadow != nil {
		summary.Shadow = &posternv1.RecentDecision_Disagreement{Allowed: shadow.Decision.Allowed, Reason: s.reason(shadow.Decision)}
	}

	// Only a truncated question makes a summary partial. Its most useful parts come first.
	s.truncated = false
	summary.Subject = s.text(record.Subject.Principal)
	summary.Model = s.text(record.Model)
	summary.Tenant = s.text(record.Tenant)
	summary.Application = s.text(record.Application)
	summary.RuleSet = s.text(record.RuleSet)
	summary.Action = s.text(record.Action)
	summary.ResourceType = s.text(record.ResourceType)
	s.size = proto.Size(summary)
	summary.Resource = s.list(record.Resource, nil)
	summary.Dimensions = s.dimensions(record.Dimensions)
	summary.Roles = s.list(record.Subject.Roles, record.Subject.StoredRoles)
	attributes := s.object(&s.attributes, record.ResourceAttributes, &posternv1.RecentDecision{ResourceAttributes: record.ResourceAttributes})
	context := s.object(&s.context, record.Context, &posternv1.RecentDecision{Context: record.Context})
	claims := s.object(&s.claims, record.Subject.Claims, &posternv1.RecentDecision{Claims: record.Subject.Claims})
	summary.Partial = s.truncated || record.Truncated || hasOmittedParts(record)

	encoded, _ := proto.Marshal(summary) // Only invalid UTF-8 fails, and text replaces that.
	// Concatenated messages decode as one.
	return slices.Concat(encoded, attributes, context, claims)
}

// hasOmittedParts reports whether a question had parts that a summary has no field for, or that were not recorded.
func hasOmittedParts(record *audit.Record) bool {
	subject := &record.Subject
	// Only guard rules distinguish the clients through which a user acts.
	throughClient := record.Model == guard.Name && subject.ClientID != "" && subject.ClientID != strings.TrimPrefix(subject.Principal, "client:")
	// An address is a claim too, and the caller's client can trigger an obligation.
	hidden := subject.Email != "" || record.CallerClientID != "" && len(record.Decision.Obligations) > 0
	return throughClient || hidden || subject.ClaimsWithheld || len(subject.Properties) > 0 || len(record.Chain) > 0 ||
		record.ContextWithheld || record.ActionAttributes != nil || record.AnyAction || record.List || len(record.Fulfillable) > 0
}

func (s *summarizer) reason(verdict decision.Decision) *posternv1.Reason {
	reason := &posternv1.Reason{Code: s.text(string(verdict.Code)), Rule: s.text(verdict.Rule), Detail: s.text(verdict.Detail)}
	if verdict.File != "" {
		verdict.File = s.text(verdict.File)
		reason.Source = verdict.Source()
	}
	return reason
}

func (s *summarizer) text(text string) string {
	if len(text) > maxTextBytes {
		text = text[:maxTextBytes] + "…"
	} else if utf8.ValidString(text) {
		return text
	}
	s.truncated = true
	return strings.ToValidUTF8(text, "?")
}

// list leaves out the exceptions, which are sorted.
func (s *summarizer) list(items, exceptions []string) []string {
	var kept []string
	for i, item := range items {
		if !s.hasRoom(i, min(len(item), maxTextBytes)) {
			break
		}
		if _, excepted := slices.BinarySearch(exceptions, item); !excepted && item != "" {
			item = s.text(item)
			kept = append(kept, item)
			s.size += fieldOverhead + len(item)
		}
	}
	return kept
}

func (s *summarizer) dimensions(dimensions map[string]string) map[string]string {
	kept := map[string]string{}
	count := 0
	for key, value := range dimensions {
		if !s.hasRoom(count, min(len(key), maxTextBytes)+min(len(value), maxTextBytes)) {
			break
		}
		key, value = s.text(key), s.text(value)
		kept[key] = value
		count++
		s.size += 3*fieldOverhead + len(key) + len(value)
	}
	return kept
}

// object returns the encoding of message, which holds only the object, or nil if that does not fit.
func (s *summarizer) object(last *encodedObject, object *structpb.Struct, message *posternv1.RecentDecision) []byte {
	if object == nil {
		return nil
	}
	if last.object != object {
		*last = encodedObject{object: object}
		if roomAfter(object, maxSummaryBytes) >= 0 {
			if encoded, err := proto.Marshal(message); err == nil {
				last.bytes = encoded
			}
		}
	}
	if last.bytes == nil || s.size+len(last.bytes) > maxSummaryBytes {
		s.truncated = true
		return nil
	}
	s.size += len(last.bytes)
	return last.bytes
}

// hasRoom reports whether the item at an index of its list fits. If not, the summary is truncated.
func (s *summarizer) hasRoom(index, size int) bool {
	fits := index < maxListItems && s.size+size <= maxSummaryBytes
	s.truncated = s.truncated || !fits
	return fits
}

// roomAfter subtracts roughly an object's size from room. Unlike [proto.Size], it stops once there is none.
func roomAfter(object *structpb.Struct, room int) int {
	for key, value := range object.GetFields() {
		room = roomAfterValue(value, room-len(key))
		if room < 0 {
			break
		}
	}
	return room
}

func roomAfterValue(value *structpb.Value, room int) int {
	const leastOverhead = 4
	room -= leastOverhead + len(value.GetStringValue())
	for _, element := range value.GetListValue().GetValues() {
		if room < 0 {
			break
		}
		room = roomAfterValue(element, room)
	}
	if room < 0 {
		return room
	}
	return roomAfter(value.GetStructValue(), room)
}
