package audit

import (
	"crypto/sha256"
	"encoding/json"
	"log/slog"

	"google.golang.org/protobuf/types/known/structpb"
)

// addQuestion adds what the records of one question share. If that is long, only
// the first of them has it in full.
func (f *formatter) addQuestion(record *Record) {
	first := &record.Subject
	f.text("subject", first.Principal)
	f.optional("client_id", first.ClientID)
	f.optional("form", string(first.Form))
	f.optional("email", first.Email)
	f.flag("claims_withheld", first.ClaimsWithheld)
	f.optional("caller_client_id", record.CallerClientID)
	if earlier, ok := f.questions.earlierID(record); ok {
		f.text("same_as", earlier)
		return
	}
	f.list("roles", record.Subject.Roles)
	f.list("stored_roles", record.Subject.StoredRoles)
	f.object("claims", record.Subject.Claims)
	if properties := record.Subject.Properties; len(properties) > 0 {
		f.add(slog.Any("properties", properties))
	}
	if len(record.Chain) > 0 {
		chain := make([]subjectLine, len(record.Chain))
		for i, subject := range record.Chain {
			chain[i] = f.subjectLine(subject)
		}
		f.add(slog.Any("chain", chain))
	}
	f.object("context", record.Context)
	f.object("action_attributes", record.ActionAttributes)
	f.list("fulfillable", record.Fulfillable)
}

func (f *formatter) subjectLine(subject Subject) subjectLine {
	subject.Principal, subject.ClientID, subject.Email = f.truncate(subject.Principal), f.truncate(subject.ClientID), f.truncate(subject.Email)
	subject.Roles, subject.StoredRoles = f.truncateList(subject.Roles), f.truncateList(subject.StoredRoles)
	return subjectLine(subject)
}

// isShort reports whether a question is small enough to repeat on every line.
func isShort(record *Record) bool {
	size := sizeOf(record.Fulfillable)
	hasObjects := record.Context != nil || record.ActionAttributes != nil
	count := func(subject *Subject) {
		size += sizeOf(subject.Roles)
		hasObjects = hasObjects || subject.Claims != nil || subject.Properties != nil
	}
	count(&record.Subject)
	for i, subject := range record.Chain {
		count(&record.Chain[i])
		size += len(subject.Principal) + len(subject.ClientID) + len(subject.Email)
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

// questionIndex finds the records of one call whose questions are equal.
type questionIndex struct {
	firstIDs map[questionKey]string
	// chains numbers the distinct lists of subjects, from 1.
	chains map[chainKey]int
	// digests is a cache. Thousands of records can share one large list or object,
	// which must not be read again for each.
	digests map[location]digest
}

// questionKey holds every field that a reader copies from the line named by same_as.
type questionKey struct {
	// sender is here since a reader looks among one sender's lines only.
	sender                                 string
	chain                                  int
	context, actionAttributes, fulfillable digest
}

// chainKey is a list of subjects: the number of the list without its last subject, and that subject.
type chainKey struct {
	prefix                                 int
	principal, clientID, email             string
	form                                   Form
	claimsWithheld                         bool
	roles, storedRoles, claims, properties digest
}

// digest is the hash of a list or an object as JSON, or zero if there is none.
type digest [sha256.Size]byte

// location is a pointer to an object, or to the start of a list of some length.
type location struct {
	pointer any
	length  int
}

// newQuestionIndex returns nil if there is nothing to compare.
func newQuestionIndex(records []Record) *questionIndex {
	if len(records) < 2 {
		return nil
	}
	return &questionIndex{firstIDs: map[questionKey]string{}, chains: map[chainKey]int{}, digests: map[location]digest{}}
}

// earlierID returns the id of an earlier record with the same long question, and otherwise remembers this one.
func (x *questionIndex) earlierID(record *Record) (string, bool) {
	if x == nil || isShort(record) {
		return "", false
	}
	key := questionKey{
		sender: record.Sender, chain: x.chainNumber(0, &record.Subject),
		context: x.objectDigest(record.Context), actionAttributes: x.objectDigest(record.ActionAttributes), fulfillable: listDigest(x, record.Fulfillable),
	}
	for i := range record.Chain {
		key.chain = x.chainNumber(key.chain, &record.Chain[i])
	}
	id, found := x.firstIDs[key]
	if !found {
		x.firstIDs[key] = record.ID
	}
	return id, found
}

func (x *questionIndex) chainNumber(prefix int, last *Subject) int {
	key := chainKey{
		prefix, last.Principal, last.ClientID, last.Email, last.Form, last.ClaimsWithheld,
		listDigest(x, last.Roles), listDigest(x, last.StoredRoles), x.objectDigest(last.Claims), listDigest(x, last.Properties),
	}
	number, found := x.chains[key]
	if !found {
		number = len(x.chains) + 1
		x.chains[key] = number
	}
	return number
}

func (x *questionIndex) objectDigest(object *structpb.Struct) digest {
	if object == nil {
		return digest{}
	}
	return cachedDigest(x, location{pointer: object}, object)
}

func listDigest[T any](x *questionIndex, list []T) digest {
	if len(list) == 0 {
		return digest{}
	}
	return cachedDigest(x, location{&list[0], len(list)}, list)
}

func cachedDigest[T any](x *questionIndex, at location, value T) digest {
	sum, found := x.digests[at]
	if !found {
		encoded, _ := json.Marshal(value) //nolint:errchkjson // Values that fail share a digest, and none of them is written.
		sum = sha256.Sum256(encoded)
		x.digests[at] = sum
	}
	return sum
}
