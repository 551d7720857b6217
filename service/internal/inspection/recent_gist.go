package inspection

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

const (
	maxTextBytes = 512
	maxListItems = 100
	// maxGistBytes is where a gist stops taking lists and objects. Its single texts always fit.
	maxGistBytes = 8 << 10
)

// The fields of postern.v1.RecentDecision.
const (
	fieldID protowire.Number = iota + 1
	fieldTime
	fieldAllowed
	fieldReason
	fieldSubject
	fieldRoles
	fieldCaller
	fieldMethod
	fieldModel
	fieldTenant
	fieldAction
	fieldResourceType
	fieldDimensions
	fieldResource
	fieldClaims
	fieldContext
	fieldResourceAttributes
	fieldPartial
	fieldRevision
	fieldShadow
)

// The fields of the messages within it.
const (
	fieldSeconds, fieldNanos                       protowire.Number = 1, 2
	fieldKey, fieldValue                           protowire.Number = 1, 2
	fieldShadowAllowed, fieldShadowReason          protowire.Number = 1, 2
	fieldCode, fieldRule, fieldDetail, fieldSource protowire.Number = 1, 2, 3, 4
)

// encoder writes the gist of a record: a RecentDecision in wire format. It runs
// for every call to the server, where building that message would allocate.
type encoder struct {
	out []byte
	// cut is set once something has been shortened or left out.
	cut bool
	// last has the latest object of each field, as the records of one call share them.
	last [fieldResourceAttributes - fieldClaims + 1]struct {
		object  *structpb.Struct
		encoded []byte
		fits    bool
	}
}

// encode returns a gist that is valid until the next call.
func (e *encoder) encode(record *audit.Record) []byte {
	e.out = e.out[:0]
	e.text(fieldID, record.ID)
	at := e.begin(fieldTime)
	e.number(fieldSeconds, uint64(record.Time.Unix()))     //nolint:gosec // The wire format is two's complement.
	e.number(fieldNanos, uint64(record.Time.Nanosecond())) //nolint:gosec // Never negative.
	e.end(at)
	e.flag(fieldAllowed, record.Decision.Allowed)
	e.reason(fieldReason, &record.Decision)
	if shadow := record.Shadow; shadow != nil {
		at := e.begin(fieldShadow)
		e.flag(fieldShadowAllowed, shadow.Decision.Allowed)
		e.reason(fieldShadowReason, &shadow.Decision)
		e.end(at)
	}
	e.text(fieldCaller, record.Caller)
	e.text(fieldMethod, record.Method)
	e.number(fieldRevision, record.Revision)

	e.cut = false // Only the question matters to asking it again.
	e.question(record)
	e.flag(fieldPartial, e.cut || saysMore(record))
	return e.out
}

// question puts first what tells the most, since the room may run out.
func (e *encoder) question(record *audit.Record) {
	e.text(fieldSubject, record.Subject.Principal)
	e.text(fieldModel, record.Model)
	e.text(fieldTenant, record.Tenant)
	e.text(fieldAction, record.Action)
	e.text(fieldResourceType, record.ResourceType)
	e.list(fieldResource, record.Resource, nil)
	count := 0
	for key, value := range record.Dimensions {
		if count++; !e.hasRoom(count, min(len(key), maxTextBytes)+min(len(value), maxTextBytes)) {
			break
		}
		at := e.begin(fieldDimensions)
		e.text(fieldKey, key)
		e.text(fieldValue, value)
		e.end(at)
	}
	e.list(fieldRoles, record.Subject.Roles, record.Subject.StoredRoles)
	e.object(fieldResourceAttributes, record.ResourceAttributes)
	e.object(fieldContext, record.Context)
	e.object(fieldClaims, record.Subject.Claims)
}

// saysMore reports whether a question had parts that a gist has no field for, or that were not recorded.
func saysMore(record *audit.Record) bool {
	subject := &record.Subject
	// Only guard rules tell a user through one client from the same user through another.
	throughClient := record.Model == "guard" && subject.ClientID != "" && subject.ClientID != strings.TrimPrefix(subject.Principal, "client:")
	// An address is a claim too, and the caller's client can trigger an obligation.
	hidden := subject.Email != "" || record.CallerClientID != "" && len(record.Decision.Obligations) > 0
	return throughClient || hidden || subject.ClaimsWithheld || len(subject.Properties) > 0 || len(record.Chain) > 0 ||
		record.ContextWithheld || record.ActionAttributes != nil || record.AnyAction || record.List || len(record.Fulfillable) > 0
}

func (e *encoder) reason(field protowire.Number, verdict *decision.Decision) {
	at := e.begin(field)
	e.text(fieldCode, string(verdict.Code))
	e.text(fieldRule, verdict.Rule)
	e.text(fieldDetail, verdict.Detail)
	if verdict.File != "" {
		at := e.begin(fieldSource)
		if e.out = append(e.out, e.bounded(verdict.File)...); verdict.Line > 0 {
			e.out = strconv.AppendInt(append(e.out, ':'), int64(verdict.Line), 10)
		}
		e.end(at)
	}
	e.end(at)
}

// list leaves out the exceptions, which are sorted.
func (e *encoder) list(field protowire.Number, items, exceptions []string) {
	for i, item := range items {
		if !e.hasRoom(i+1, min(len(item), maxTextBytes)) {
			return
		}
		if _, excepted := slices.BinarySearch(exceptions, item); !excepted {
			e.text(field, item)
		}
	}
}

// object takes all of one or nothing.
func (e *encoder) object(field protowire.Number, object *structpb.Struct) {
	if object == nil {
		return
	}
	last := &e.last[field-fieldClaims]
	if last.object != object {
		if last.object, last.fits = object, roomAfter(object, maxGistBytes) >= 0; last.fits {
			var err error
			last.encoded, err = proto.MarshalOptions{}.MarshalAppend(last.encoded[:0], object)
			last.fits = err == nil
		}
	}
	if !last.fits {
		e.cut = true
	} else if e.hasRoom(1, len(last.encoded)) {
		e.out = protowire.AppendBytes(protowire.AppendTag(e.out, field, protowire.BytesType), last.encoded)
	}
}

// release lets go of a call's objects.
func (e *encoder) release() {
	for i := range e.last {
		e.last[i].object = nil
	}
}

// roomAfter takes roughly an object's size from room. Unlike [proto.Size], it stops once there is none.
func roomAfter(object *structpb.Struct, room int) int {
	for key, value := range object.GetFields() {
		if room = roomAfterValue(value, room-len(key)); room < 0 {
			break
		}
	}
	return room
}

func roomAfterValue(value *structpb.Value, room int) int {
	const leastOverhead = 4
	if room -= leastOverhead + len(value.GetStringValue()); room < 0 {
		return room
	}
	for _, element := range value.GetListValue().GetValues() {
		if room = roomAfterValue(element, room); room < 0 {
			return room
		}
	}
	return roomAfter(value.GetStructValue(), room)
}

// hasRoom is asked before each item of a list, counting from one.
func (e *encoder) hasRoom(count, size int) bool {
	fits := count <= maxListItems && len(e.out)+size <= maxGistBytes
	e.cut = e.cut || !fits
	return fits
}

func (e *encoder) text(field protowire.Number, text string) {
	if text != "" {
		e.out = protowire.AppendString(protowire.AppendTag(e.out, field, protowire.BytesType), e.bounded(text))
	}
}

func (e *encoder) bounded(text string) string {
	if len(text) <= maxTextBytes && utf8.ValidString(text) {
		return text
	}
	e.cut = true
	if len(text) > maxTextBytes {
		text = text[:maxTextBytes] + "…"
	}
	return strings.ToValidUTF8(text, "?")
}

func (e *encoder) flag(field protowire.Number, set bool) { e.number(field, protowire.EncodeBool(set)) }

func (e *encoder) number(field protowire.Number, value uint64) {
	if value != 0 {
		e.out = protowire.AppendVarint(protowire.AppendTag(e.out, field, protowire.VarintType), value)
	}
}

// begin starts a field whose length is not yet known, and returns what to give to end.
func (e *encoder) begin(field protowire.Number) int {
	e.out = append(protowire.AppendTag(e.out, field, protowire.BytesType), 0, 0)
	return len(e.out)
}

// end writes the length as a varint of two bytes, which holds any below 16 KiB.
func (e *encoder) end(start int) {
	length := len(e.out) - start
	e.out[start-2], e.out[start-1] = byte(length&0x7f|0x80), byte(length>>7) //nolint:gosec // See above.
}
