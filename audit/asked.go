package audit

import (
	"hash/maphash"
	"log/slog"
)

// addAsked adds what the records of one question share. If that is long, only
// the first of them spells it out.
func (l *layout) addAsked(record *Record) {
	first := &record.Subject
	l.text("subject", first.Principal)
	l.optional("client_id", first.ClientID)
	l.optional("form", string(first.Form))
	l.optional("email", first.Email)
	l.flag("claims_withheld", first.ClaimsWithheld)
	l.optional("caller_client_id", record.CallerClientID)
	if earlier, ok := l.spelledEarlier(record); ok {
		l.text("same_as", earlier)
		return
	}
	l.list("roles", record.Subject.Roles)
	l.list("stored_roles", record.Subject.StoredRoles)
	l.object("claims", record.Subject.Claims)
	if properties := record.Subject.Properties; len(properties) > 0 {
		l.add(slog.Any("properties", properties))
	}
	if len(record.Chain) > 0 {
		chain := make([]subjectLine, len(record.Chain))
		for i, link := range record.Chain {
			chain[i] = l.subjectLine(link)
		}
		l.add(slog.Any("chain", chain))
	}
	l.object("context", record.Context)
	l.object("action_attributes", record.ActionAttributes)
	l.list("fulfillable", record.Fulfillable)
}

func (l *layout) subjectLine(subject Subject) subjectLine {
	subject.Principal, subject.ClientID, subject.Email = l.bounded(subject.Principal), l.bounded(subject.ClientID), l.bounded(subject.Email)
	subject.Roles, subject.StoredRoles = l.boundedList(subject.Roles), l.boundedList(subject.StoredRoles)
	return subjectLine(subject)
}

// spelledEarlier returns the id of a record of this call with the same long
// question, and otherwise remembers this one.
func (l *layout) spelledEarlier(record *Record) (string, bool) {
	if isShort(record) {
		return "", false
	}
	key := fingerprint(record)
	earlier, ok := l.spelled[key]
	if !ok {
		if l.spelled == nil {
			l.spelled = map[uint64]string{}
		}
		l.spelled[key] = record.ID
	}
	return earlier, ok
}

func isShort(record *Record) bool {
	size, hasObjects := sizeOf(record.Fulfillable), record.Context != nil || record.ActionAttributes != nil
	count := func(subject *Subject) {
		size += sizeOf(subject.Roles)
		hasObjects = hasObjects || subject.Claims != nil || subject.Properties != nil
	}
	count(&record.Subject)
	for i, link := range record.Chain {
		count(&record.Chain[i])
		size += len(link.Principal) + len(link.ClientID) + len(link.Email)
	}
	return size <= maxRepeatedBytes && !hasObjects
}

// sizeOf stops counting once the texts are too long to repeat.
func sizeOf(texts []string) (size int) {
	for i := 0; i < len(texts) && size <= maxRepeatedBytes; i++ {
		size += len(texts[i]) + len(`"",`)
	}
	return size
}

var seed = maphash.MakeSeed()

// fingerprint knows lists and objects by their memory, which the records of one question share.
func fingerprint(record *Record) uint64 {
	var hash maphash.Hash
	hash.SetSeed(seed)
	maphash.WriteComparable(&hash, record.Context)
	maphash.WriteComparable(&hash, record.ActionAttributes)
	writeIdentity(&hash, record.Fulfillable)
	for _, subject := range append([]Subject{record.Subject}, record.Chain...) {
		maphash.WriteComparable(&hash, [...]string{subject.Principal, subject.ClientID, string(subject.Form), subject.Email})
		maphash.WriteComparable(&hash, subject.Claims)
		writeIdentity(&hash, subject.Roles)
		writeIdentity(&hash, subject.Properties)
	}
	return hash.Sum64()
}

func writeIdentity[T any](hash *maphash.Hash, list []T) {
	if maphash.WriteComparable(hash, len(list)); len(list) > 0 {
		maphash.WriteComparable(hash, &list[0])
	}
}
