package interceptor

// callStackBytes is a little more than a guarded call needs.
const callStackBytes = 10 << 10

// growStack makes room for a whole call at once. HTTP/2 gives each call a new
// goroutine, whose stack would otherwise be copied twice while it is deep, and
// that costs more than the decision. Pass false: the frame is reserved on entry,
// and need not be cleared.
//
//go:noinline
func growStack(use bool) {
	if use {
		var frame [callStackBytes]byte
		touch(frame[:])
	}
}

//go:noinline
func touch([]byte) {}
