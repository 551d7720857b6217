package follow

import "time"

// signal wakes one goroutine. Signals that it has not taken yet count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// sleep reports whether the delay passed before stop was closed.
func sleep(delay time.Duration, stop <-chan struct{}) bool {
	select {
	case <-time.After(delay):
		return true
	case <-stop:
		return false
	}
}
