package clienttest

import (
	"net/http"
	"net/http/httptest"
)

// handlerTransport calls a handler directly, as if from loopback.
type handlerTransport struct{ handler http.Handler }

func (t handlerTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	received, reply := request.Clone(request.Context()), httptest.NewRecorder()
	received.RemoteAddr = "127.0.0.1:0"
	t.handler.ServeHTTP(reply, received)
	return reply.Result(), nil
}
