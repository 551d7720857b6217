package interceptor

import (
	"compress/gzip"
	"errors"
	"io"

	"connectrpc.com/connect"
)

var errInflatesFurther = errors.New("it was not inflated any further")

// withBoundedGzip stops inflating a message once it is past the limit. Connect would
// go on to the end just to report the size, which can be a thousand times the limit.
func withBoundedGzip() connect.HandlerOption {
	return connect.WithCompression("gzip",
		func() connect.Decompressor { return new(boundedGzip) },
		func() connect.Compressor { return gzip.NewWriter(io.Discard) },
	)
}

type boundedGzip struct{ gzip.Reader }

// WriteTo refuses. Connect takes a message through Read, and calls this only to discard what is past
// the limit. Unlike a count of bytes, that also suits a handler that has set a limit of its own.
func (*boundedGzip) WriteTo(io.Writer) (int64, error) { return 0, errInflatesFurther }
