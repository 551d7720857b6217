package transport

import "net/http"

// Code is a status code, with the number that gRPC and Connect both give it.
type Code uint32

// The codes with which a guard refuses.
const (
	InvalidArgument   Code = 3
	PermissionDenied  Code = 7
	ResourceExhausted Code = 8
	Aborted           Code = 10
	Internal          Code = 13
	Unavailable       Code = 14
	Unauthenticated   Code = 16
)

// Refusal is all that a refused caller is told. It must not be modified.
type Refusal struct { //nolint:errname // It is a reply, and an error so that a transport's error can wrap it.
	Code    Code
	Message string
	// Header has the decision's id and any challenges.
	Header http.Header
}

func (r *Refusal) Error() string { return r.Message }

// ErrNotGuarded is for a context that holds no call.
var ErrNotGuarded = &Refusal{Code: Internal, Message: "the call has not passed through the guard"}

// ErrorFunc returns a refusal as an error of one transport, so that a handler can inspect it and return it.
type ErrorFunc func(*Refusal) error
