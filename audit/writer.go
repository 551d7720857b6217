package audit

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	// flushDelay gathers the records of many calls into one system call. It is
	// also how long a record is exposed to a crash.
	flushDelay = 20 * time.Millisecond
	retryDelay = 250 * time.Millisecond
	// Past maxPendingBytes, callers wait for the output; past stallTimeout they give up.
	maxPendingBytes = 4 << 20
	stallTimeout    = 5 * time.Second
)

// ErrClosed is returned for records that come after [Writer.Close].
var ErrClosed = errors.New("the audit log is closed")

var errStalled = errors.New("the audit log is not taking records")

// Writer is a [Sink] that writes JSON lines in the background.
//
// It never drops a record that it has accepted. When the output is slow,
// [Writer.Write] waits. When the output fails, the Writer keeps what it has,
// retries, and refuses further records until it succeeds.
type Writer struct {
	mu             sync.Mutex
	pending        []byte
	failure        error
	closed         bool
	timer          *time.Timer
	flushScheduled bool
	// drained is closed, and replaced, when a flush has made room or failed.
	drained chan struct{}

	// output serializes the use of the fields below it.
	output sync.Mutex
	out    io.Writer
	// batch[:sent] has reached out.
	batch []byte
	sent  int
}

// NewWriter returns a Writer to out. Close it to write the last records.
func NewWriter(out io.Writer) *Writer {
	return &Writer{out: out, drained: make(chan struct{})}
}

// Write accepts all of the records or none.
func (w *Writer) Write(ctx context.Context, records []Record) error {
	return encode(records, func(lines []byte) error {
		w.mu.Lock()
		defer w.mu.Unlock()
		for w.currentErr() == nil && len(w.pending) >= maxPendingBytes {
			if err := w.awaitRoom(ctx); err != nil {
				return err
			}
		}
		if err := w.currentErr(); err != nil {
			return err
		}
		w.pending = append(w.pending, lines...)
		w.flushAfter(flushDelay)
		return nil
	})
}

// Err returns why records are being refused, or nil.
func (w *Writer) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.currentErr()
}

// Flush writes every record accepted so far.
func (w *Writer) Flush() error {
	w.output.Lock()
	defer w.output.Unlock()
	return w.flush()
}

// Close refuses further records and writes the remaining ones, unless the output
// hangs for five seconds. It leaves the output open.
func (w *Writer) Close() error {
	w.mu.Lock()
	w.closed = true
	if w.timer != nil {
		w.timer.Stop()
	}
	w.mu.Unlock()
	flushed := make(chan error, 1)
	go func() { flushed <- w.Flush() }()
	select {
	case err := <-flushed:
		return err
	case <-time.After(stallTimeout):
		return fmt.Errorf("%w, so the last ones are lost", errStalled)
	}
}

func (w *Writer) currentErr() error {
	if w.closed {
		return ErrClosed
	}
	return w.failure
}

// awaitRoom releases mu until a flush has ended.
func (w *Writer) awaitRoom(ctx context.Context) error {
	drained := w.drained
	w.mu.Unlock()
	select {
	case <-drained:
	case <-time.After(stallTimeout):
	case <-ctx.Done():
	}
	w.mu.Lock()
	switch {
	case drained != w.drained:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%w: %w", errStalled, context.Cause(ctx))
	default:
		w.failure = errStalled // Later calls fail at once, until the flush ends.
		return errStalled
	}
}

// flushAfter schedules a flush, unless one is pending. It needs mu.
func (w *Writer) flushAfter(delay time.Duration) {
	switch {
	case w.flushScheduled || w.closed:
		return
	case w.timer == nil:
		w.timer = time.AfterFunc(delay, func() { _ = w.Flush() }) // The next Write reports a failure.
	default:
		w.timer.Reset(delay)
	}
	w.flushScheduled = true
}

// flush needs the output lock. It finishes a batch that failed before it takes the next.
func (w *Writer) flush() error {
	err := w.send()
	w.mu.Lock()
	w.flushScheduled = false
	if err == nil {
		w.batch, w.pending = w.pending, reusable(w.batch)
		w.sent = 0
		w.mu.Unlock()
		err = w.send()
		w.mu.Lock()
	}
	defer w.mu.Unlock()
	w.failure = err
	if err != nil {
		w.flushAfter(retryDelay)
	}
	close(w.drained)
	w.drained = make(chan struct{})
	return err
}

func (w *Writer) send() error {
	if w.sent == len(w.batch) {
		return nil
	}
	written, err := w.out.Write(w.batch[w.sent:])
	w.sent += written
	if err != nil {
		return fmt.Errorf("cannot write the audit log: %w", err)
	}
	return nil
}

// redirect needs the output lock. A line that reached the old output only in
// part is written again, whole.
func (w *Writer) redirect(out io.Writer) {
	w.out = out
	w.sent = bytes.LastIndexByte(w.batch[:w.sent], '\n') + 1
}
