package followers

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"connectrpc.com/connect"
	"github.com/google/uuid"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	maxBatchLines = 20_000
	// maxBatchBytes is for the lines as the server writes them, which may be far longer than as they were sent.
	maxBatchBytes = 16 << 20
	// recordsPerWrite keeps followers from filling the sink's buffer, for which the server's own calls would wait.
	recordsPerWrite = 200
	// The log takes so many principals' rates for one set, and in all. So the followers of one set cannot shut out the others.
	sendersOfSet, sendersInAll = 2, 4
	// intakeWait is how long a batch waits for its turn.
	intakeWait = 5 * time.Second
)

var errLogUnavailable = errors.New("the audit log is not taking records")

// SendRecords does not ask whether the set exists, since the followers of a deleted one go on deciding.
func (h *handler) SendRecords(ctx context.Context, request *posternv1.SendRecordsRequest) (*posternv1.SendRecordsResponse, error) {
	if err := checkName(request.GetRuleSet()); err != nil {
		return nil, err
	}
	from := origin{sender: api.Caller(ctx).Name(), ruleSet: request.GetRuleSet(), follower: request.GetFollower()}
	written, refused, err := h.intake.take(ctx, from, request.GetLines())
	h.metrics.countBatch(ctx, written, refused, err)
	if err != nil {
		return nil, err
	}
	return &posternv1.SendRecordsResponse{Refused: uint64(refused)}, nil //nolint:gosec // a count
}

// origin is where a batch comes from. The guard has checked the sender, and its right on the set.
type origin struct{ sender, ruleSet, follower string }

// intake adds followers' records to the server's log. It parses and writes
// them anew, so no byte of a batch reaches the log as it was sent.
type intake struct {
	sink  audit.Sink
	flush func() error
	// These count bytes.
	bySender, bySet, all *limiter
	// turn lets one batch in at a time, so that followers take one core at most.
	turn chan struct{}
}

func newIntake(sink audit.Sink, flush func() error, bytesPerSecond int) *intake {
	rate := float64(bytesPerSecond)
	return &intake{
		sink: sink, flush: flush, turn: make(chan struct{}, 1),
		bySender: newLimiter(rate), bySet: newLimiter(sendersOfSet * rate), all: newLimiter(sendersInAll * rate),
	}
}

func (i *intake) take(ctx context.Context, from origin, lines []byte) (written, refused int, err error) {
	if count := bytes.Count(lines, []byte("\n")); count > maxBatchLines {
		return 0, 0, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("%d is past the limit of %d lines in a batch", count, maxBatchLines))
	}
	select {
	case i.turn <- struct{}{}:
		defer func() { <-i.turn }()
	case <-time.After(intakeWait):
		return 0, 0, connect.NewError(connect.CodeUnavailable, errLogUnavailable)
	case <-ctx.Done():
		return 0, 0, ctx.Err()
	}
	if err := i.checkRates(from); err != nil {
		return 0, 0, err
	}
	records, refused := parseBatch(lines, from)
	size := encodedSize(records)
	// What is refused was still read, so it is paid for.
	i.charge(from, max(size, len(lines)))
	if size > maxBatchBytes {
		return 0, 0, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("as the server writes it, the batch is past the limit of %d bytes", maxBatchBytes))
	}
	written, err = i.write(ctx, records)
	return written, refused, err
}

func (i *intake) checkRates(from origin) error {
	switch now := time.Now(); {
	case !i.bySender.allows(from.sender, now):
		return exhausted("the caller is past the limit of %.0f bytes of records a second", i.bySender.perSecond)
	case !i.bySet.allows(from.ruleSet, now):
		return exhausted("the followers of %q are past the limit of %.0f bytes of records a second", from.ruleSet, i.bySet.perSecond)
	case !i.all.allows("", now):
		return exhausted("followers together are past the limit of %.0f bytes of records a second", i.all.perSecond)
	default:
		return nil
	}
}

func (i *intake) charge(from origin, size int) {
	now := time.Now()
	i.bySender.charge(from.sender, size, now)
	i.bySet.charge(from.ruleSet, size, now)
	i.all.charge("", size, now)
}

func (i *intake) write(ctx context.Context, records []audit.Record) (written int, err error) {
	for chunk := range slices.Chunk(records, recordsPerWrite) {
		if err := i.sink.Write(ctx, chunk); err != nil {
			return written, connect.NewError(connect.CodeUnavailable, errLogUnavailable)
		}
		written += len(chunk)
		if i.flush != nil {
			_ = i.flush() // The sink keeps what it has taken, and fails the next write.
		}
	}
	return written, nil
}

// parseBatch returns the records of a batch, marked with their origin, and how many lines hold none.
func parseBatch(lines []byte, from origin) (records []audit.Record, refused int) {
	reader, ids := audit.NewReader(bytes.NewReader(lines)), map[string]bool{}
	for {
		record, err := reader.Read()
		switch {
		case errors.Is(err, io.EOF):
			return records, refused
		// A record with cut text is kept, or a caller could stay out of this log by sending a long name.
		// A repeated id is not, since same_as could then name the wrong line.
		case (err == nil || record.Truncated) && isPlausible(&record) && !ids[record.ID]:
			ids[record.ID] = true
			record.Sender, record.RuleSet, record.Follower = from.sender, from.ruleSet, from.follower
			records = append(records, record)
		default:
			refused++
		}
	}
}

// isPlausible reports whether a guard could have made a record.
func isPlausible(record *audit.Record) bool {
	const idLength = 36 // The uuid package also takes other forms.
	year := record.Time.UTC().Year()
	return len(record.ID) == idLength && uuid.Validate(record.ID) == nil && year >= 1970 && year <= 9999 &&
		len(record.Chain) == 0 && len(record.Subject.StoredRoles) == 0
}

// encodedSize returns how much the records add to a log. It stops counting past maxBatchBytes.
func encodedSize(records []audit.Record) (size int) {
	var lines []byte
	for chunk := range slices.Chunk(records, recordsPerWrite) {
		lines = audit.AppendJSON(lines[:0], chunk)
		size += len(lines)
		if size > maxBatchBytes {
			break
		}
	}
	return size
}
