package follow

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/postern-authz/postern/audit"
)

const (
	maxBufferedBytes = 8 << 20
	maxBatchBytes    = 1 << 20
	// A call's records are encoded in groups, since a line may refer to another of its group and must travel with it.
	recordsPerGroup = 50
)

// batch is the lines of so many records.
type batch struct {
	lines   []byte
	records uint64
}

// recordBuffer holds records until they are sent. When it is full it drops new ones, and counts them.
type recordBuffer struct {
	limit int
	// waiting is signalled when a batch is begun.
	waiting signal
	lost    atomic.Uint64

	mu      sync.Mutex
	batches []batch
	// size includes the batch that is being sent.
	size   int
	closed bool
}

func newRecordBuffer(limit int) *recordBuffer {
	return &recordBuffer{limit: limit, waiting: newSignal()}
}

var lineBuffers = sync.Pool{New: func() any { return new([]byte) }}

// add encodes at once, because the caller may go on to change what the records point to.
func (b *recordBuffer) add(records []audit.Record) {
	lines, _ := lineBuffers.Get().(*[]byte)
	defer lineBuffers.Put(lines)
	for group := range slices.Chunk(records, recordsPerGroup) {
		*lines = audit.AppendJSON((*lines)[:0], group)
		if !b.addLines(*lines, uint64(len(group))) {
			b.lost.Add(uint64(len(group)))
		}
	}
}

func (b *recordBuffer) addLines(lines []byte, records uint64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed || len(lines) > maxBatchBytes || b.size+len(lines) > b.limit {
		return false
	}
	if len(b.batches) == 0 || len(b.batches[len(b.batches)-1].lines)+len(lines) > maxBatchBytes {
		// A batch that follows a full one is likely to fill too.
		b.batches = append(b.batches, batch{lines: make([]byte, 0, min(len(b.batches), 1)*maxBatchBytes)})
		b.waiting.send()
	}
	last := &b.batches[len(b.batches)-1]
	last.lines = append(last.lines, lines...)
	last.records += records
	b.size += len(lines)
	return true
}

// hasFullBatch reports whether waiting would add nothing to the next batch.
func (b *recordBuffer) hasFullBatch() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.batches) > 1
}

// take returns the oldest batch, which is empty if there is none. It takes up room until it is released.
func (b *recordBuffer) take() batch {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.batches) == 0 {
		return batch{}
	}
	oldest := b.batches[0]
	b.batches = slices.Delete(b.batches, 0, 1)
	if len(b.batches) > 0 {
		b.waiting.send()
	}
	return oldest
}

// release makes room, and counts the batch's records that did not arrive.
func (b *recordBuffer) release(taken batch, lost uint64) {
	b.lost.Add(lost)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.size -= len(taken.lines)
}

// close makes all later records count as lost.
func (b *recordBuffer) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
}
