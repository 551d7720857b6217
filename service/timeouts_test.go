package service_test

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// brief is the one timeout that a test is about. The others are too long to matter.
const brief = 500 * time.Millisecond

// timeoutServer is a server on a further port, with timeouts of its own and small socket buffers.
type timeoutServer struct {
	address string
	// closed counts the connections that the server has closed.
	closed atomic.Int64
}

func serveWithTimeouts(t *testing.T, server *servertest.Server, timeouts service.Timeouts) *timeoutServer {
	t.Helper()
	for _, timeout := range []*time.Duration{&timeouts.Header, &timeouts.Request, &timeouts.Reply, &timeouts.Idle} {
		if *timeout == 0 {
			*timeout = time.Hour
		}
	}
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	h, serving := &timeoutServer{address: listener.Addr().String()}, server.HTTPServer(timeouts)
	serving.ConnState = func(conn net.Conn, state http.ConnState) {
		if tcp, ok := conn.(*net.TCPConn); ok && state == http.StateNew {
			_ = tcp.SetWriteBuffer(64 << 10)
		} else if state == http.StateClosed {
			h.closed.Add(1)
		}
	}
	go serving.Serve(listener) //nolint:errcheck // it returns when it is closed
	t.Cleanup(func() { _ = serving.Close() })
	return h
}

// send opens a connection and sends text. It reads nothing.
func (h *timeoutServer) send(t *testing.T, text string) net.Conn {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", h.address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, text)
	if err := errors.Join(err, conn.SetDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	return conn
}

// rawCall is a request, to be sent in either version of HTTP with any part of it missing.
type rawCall struct {
	method, path, token, contentType, body string
	// withheld is how many more bytes the body is said to have.
	withheld int
}

func (c rawCall) headers() [][2]string {
	headers := [][2]string{{"content-length", strconv.Itoa(len(c.body) + c.withheld)}, {"content-type", c.contentType}}
	if c.token != "" {
		headers = append(headers, [2]string{"authorization", "Bearer " + c.token})
	}
	return headers
}

func (c rawCall) http1() string {
	lines := []string{c.method + " " + c.path + " HTTP/1.1", "host: test"}
	for _, header := range c.headers() {
		lines = append(lines, header[0]+": "+header[1])
	}
	return strings.Join(append(lines, "", c.body), "\r\n")
}

// Frame types and flags of RFC 9113, section 6.
const (
	dataFrame, headersFrame, resetFrame, settingsFrame, windowFrame = 0, 1, 3, 4, 8
	endStream, endHeaders                                           = 1, 4
)

func word(n int) string { return string(binary.BigEndian.AppendUint32(nil, uint32(n))) } //nolint:gosec // small numbers

func frame(kind, flags byte, stream int, payload string) string {
	return word(len(payload))[1:] + string([]byte{kind, flags}) + word(stream) + payload
}

// preface starts HTTP/2, and lets the server send so many bytes on each stream.
func preface(window int) string {
	return "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frame(settingsFrame, 0, 0, "\x00\x04"+word(window)) + frame(windowFrame, 0, 0, word(1<<30))
}

func (c rawCall) http2(window int) string {
	var block []byte
	for _, header := range append([][2]string{{":method", c.method}, {":scheme", "http"}, {":authority", "test"}, {":path", c.path}}, c.headers()...) {
		block = append(block, 0) // A literal field: RFC 7541, section 6.2.2.
		for _, text := range header {
			block = binary.AppendUvarint(block, uint64(min(len(text), 127)))
			if len(text) >= 127 {
				block = binary.AppendUvarint(block, uint64(len(text))-127)
			}
			block = append(block, text...)
		}
	}
	var flags byte
	if c.withheld == 0 {
		flags = endStream
	}
	return preface(window) + frame(headersFrame, endHeaders, 1, string(block)) + frame(dataFrame, flags, 1, c.body)
}

// awaitReset reads frames until the server gives up on the stream.
func awaitReset(t *testing.T, conn net.Conn) {
	t.Helper()
	// The deadline of sending may have passed while the test waited for its turn.
	if err := conn.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	for header := make([]byte, 9); header[3] != resetFrame; {
		_, err := io.ReadFull(conn, header)
		if err == nil {
			_, err = io.CopyN(io.Discard, conn, int64(binary.BigEndian.Uint32(header)>>8))
		}
		if err != nil {
			t.Fatalf("the stream was not reset: %v", err)
		}
	}
}

// startLarge serves an entity whose reply is far more than a socket's buffers take.
func startLarge(t *testing.T) *servertest.Server {
	t.Helper()
	return servertest.Start(t, servertest.Files{"policy.json": `{"entities": [{"id": "user:large", "claims": {"text": "` + strings.Repeat("a", 2<<20) + `"}}]}`})
}

func TestSlowClientsAreCutOff(t *testing.T) {
	t.Parallel()
	const json, streamedJSON = "application/json", "application/connect+json"
	server := startLarge(t)
	token := server.Issuer.Token(t, "caller", "admin")
	var (
		slowUnary  = rawCall{"POST", posternv1connect.PolicyServiceGetProcedure, token, json, "{", 100}
		slowPlain  = rawCall{"POST", "/guard/access/v1/evaluation", token, json, "{", 100}
		slowStream = rawCall{"POST", posternv1connect.PolicyServiceApplyStreamProcedure, "", streamedJSON, "\x00", 100}
		unary      = rawCall{"POST", posternv1connect.PolicyServiceGetProcedure, token, json, `{"object": {"kind": "entity", "key": "user:large"}}`, 0}
		stream     = rawCall{"POST", posternv1connect.PolicyServiceExportProcedure, token, streamedJSON, "\x00" + word(2) + "{}", 0}
		events     = rawCall{"GET", "/api/v1/events/stream", token, json, "", 0}
		small      = rawCall{"GET", "/healthz", "", json, "", 0}
		missing    = rawCall{"GET", "/missing", "", json, "", 0}

		header, request, reply = service.Timeouts{Header: brief}, service.Timeouts{Request: brief}, service.Timeouts{Reply: brief}
		// If a reset still fits into the socket, the connection outlives its stream, and is then idle.
		replyThenIdle = service.Timeouts{Reply: brief, Idle: brief}
	)
	for name, test := range map[string]struct {
		timeouts service.Timeouts
		sent     string
		// resets is set if only the stream must end, and not the connection.
		resets bool
	}{
		"silence":                            {timeouts: header},
		"HTTP/1.1 headers":                   {timeouts: header, sent: "GET /healthz HTTP/1.1\r\nhost: te"},
		"HTTP/1.1 body":                      {timeouts: request, sent: slowUnary.http1()},
		"HTTP/1.1 body of a plain route":     {timeouts: request, sent: slowPlain.http1()},
		"HTTP/1.1 stream without a token":    {timeouts: request, sent: slowStream.http1()},
		"HTTP/1.1 unread reply":              {timeouts: reply, sent: unary.http1()},
		"HTTP/1.1 unread stream":             {timeouts: reply, sent: stream.http1()},
		"HTTP/1.1 idle":                      {timeouts: service.Timeouts{Idle: brief}, sent: small.http1()},
		"HTTP/2 headers":                     {timeouts: service.Timeouts{Idle: brief}, sent: preface(0) + frame(headersFrame, 0, 1, "\x82")},
		"HTTP/2 body":                        {timeouts: request, sent: slowUnary.http2(1 << 30), resets: true},
		"HTTP/2 body of a plain route":       {timeouts: request, sent: slowPlain.http2(1 << 30), resets: true},
		"HTTP/2 stream without a token":      {sent: slowStream.http2(1 << 30), resets: true},
		"HTTP/2 unread socket":               {timeouts: replyThenIdle, sent: unary.http2(1 << 30)},
		"HTTP/2 unread socket of a stream":   {timeouts: replyThenIdle, sent: stream.http2(1 << 30)},
		"HTTP/2 no window for a reply":       {timeouts: reply, sent: unary.http2(1000), resets: true},
		"HTTP/2 no window for a stream":      {timeouts: reply, sent: stream.http2(1000), resets: true},
		"HTTP/2 no window for events":        {timeouts: reply, sent: events.http2(0), resets: true},
		"HTTP/2 no window for a small reply": {timeouts: reply, sent: small.http2(0), resets: true},
		"HTTP/2 no window for a 404":         {timeouts: reply, sent: missing.http2(0), resets: true},
	} {
		// All wait at once, however few tests may run in parallel.
		h := serveWithTimeouts(t, server, test.timeouts)
		conn := h.send(t, test.sent)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if test.resets {
				awaitReset(t, conn)
			} else {
				testkit.Eventually(t, "the server closes the connection", func() bool { return h.closed.Load() > 0 })
			}
		})
	}
}

// eachVersion runs a test with a client of each version of HTTP, which calls as role:admin.
func eachVersion(t *testing.T, server *servertest.Server, test func(t *testing.T, client *http.Client)) {
	t.Helper()
	for name, client := range map[string]*http.Client{"HTTP/1.1": {Transport: new(http.Transport)}, "HTTP/2": testkit.HTTP2Client(t)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, testkit.WithToken(client, server.Issuer.Token(t, "caller", "admin")))
		})
	}
}

func TestStreamsMayBeQuietForLongerThanTheTimeouts(t *testing.T) {
	t.Parallel()
	const timeout = time.Second
	server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
	url := "http://" + serveWithTimeouts(t, server, service.Timeouts{Request: timeout, Reply: timeout}).address
	eachVersion(t, server, func(t *testing.T, client *http.Client) { //nolint:thelper // a test, not a helper
		policy := posternv1connect.NewPolicyServiceClient(client, url)
		watch, err := policy.Watch(t.Context(), new(posternv1.WatchRequest))
		if err != nil || !watch.Receive() {
			t.Fatal(err, watch.Err())
		}
		parts, err := policy.ApplyStream(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		entities := servertest.Bundle(t, "entities: [{id: 'user:"+t.Name()+"'}]")
		err = parts.Send(&posternv1.ApplyStreamRequest{Part: &posternv1.ApplyRequest{Bundle: entities}})
		time.Sleep(timeout * 3 / 2)
		err = errors.Join(err, parts.Send(&posternv1.ApplyStreamRequest{Part: new(posternv1.ApplyRequest), Last: true}))
		applied, closeErr := parts.CloseAndReceive()
		if err := errors.Join(err, closeErr); err != nil {
			t.Fatal(err)
		}
		for watch.Msg().GetRevision() < applied.GetResult().GetRevision() {
			if !watch.Receive() {
				t.Fatalf("the watch ended: %v", watch.Err())
			}
		}
	})
}

func TestAHandlersOwnTimeIsNotTheClients(t *testing.T) {
	t.Parallel()
	const timeout = time.Second
	server := servertest.Start(t, files, func(config *service.Config) {
		config.Audit = audit.SinkFunc(func(context.Context, []audit.Record) error {
			time.Sleep(timeout * 3 / 4) // A call has two writes.
			return nil
		})
	})
	url := "http://" + serveWithTimeouts(t, server, service.Timeouts{Reply: timeout}).address
	eachVersion(t, server, func(t *testing.T, client *http.Client) { //nolint:thelper // a test, not a helper
		permits(t, authorizationv2connect.NewAuthorizationServiceClient(client, url, connect.WithGRPCWeb()))
	})
}

func TestASlowReaderThatKeepsReadingIsServed(t *testing.T) {
	t.Parallel()
	const timeout, pauses = 2 * time.Second, 16
	server := startLarge(t)
	call := rawCall{"POST", posternv1connect.PolicyServiceGetProcedure, server.Issuer.Token(t, "caller", "admin"), "application/json", `{"object": {"kind": "entity", "key": "user:large"}}`, 0}
	conn := serveWithTimeouts(t, server, service.Timeouts{Reply: timeout}).send(t, call.http1())
	for range pauses {
		if _, err := io.CopyN(io.Discard, conn, 2<<20/pauses); err != nil {
			t.Fatal(err)
		}
		time.Sleep(timeout * 3 / 2 / pauses)
	}
}

func TestAnEmbeddersRouteKeepsItsConnection(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, nil)
	server.Handle("GET /own", http.HandlerFunc(func(writer http.ResponseWriter, _ *http.Request) {
		hijacker, ok := writer.(http.Hijacker)
		if !ok {
			return
		}
		if conn, _, err := hijacker.Hijack(); err == nil {
			time.AfterFunc(2*brief, func() {
				_, _ = io.WriteString(conn, "late")
				_ = conn.Close()
			})
		}
	}))
	conn := serveWithTimeouts(t, server, service.Timeouts{Reply: brief}).send(t, rawCall{method: "GET", path: "/own"}.http1())
	if got, err := io.ReadAll(conn); string(got) != "late" {
		t.Errorf("got %q, %v", got, err)
	}
}
