package service

import (
	"compress/gzip"
	"errors"
	"io"

	"connectrpc.com/connect"
)

var errInflatesFurther = errors.New("it was not inflated any further")

// withBoundedGzip stops inflating a message once it is past the limit. Connect would
// go on to the end just to report the size, which can be a thousand times the limit.
func withBoundedGzip(limit int) connect.HandlerOption {
	return connect.WithCompression("gzip",
		func() connect.Decompressor { return &boundedGzip{limit: limit} },
		func() connect.Compressor { return gzip.NewWriter(io.Discard) },
	)
}

// boundedGzip must not embed its reader, or a WriteTo of that would get around Read.
type boundedGzip struct {
	reader          gzip.Reader
	limit, inflated int
}

func (b *boundedGzip) Read(into []byte) (int, error) {
	if b.inflated > b.limit {
		return 0, errInflatesFurther
	}
	n, err := b.reader.Read(into)
	b.inflated += n
	return n, err
}

func (b *boundedGzip) Reset(from io.Reader) error {
	b.inflated = 0
	return b.reader.Reset(from)
}

func (b *boundedGzip) Close() error { return b.reader.Close() }
