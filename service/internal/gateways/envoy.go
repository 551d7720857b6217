package gateways

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"

	extauthzv1 "github.com/postern-authz/postern/service/internal/gateways/gen/extauthz/v1"
)

const (
	checkProcedure = "/envoy.service.auth.v3.Authorization/Check"
	// maxCheckBytes is far above the 60 KiB of headers that Envoy takes by default.
	maxCheckBytes = 1 << 20
)

// newCheckHandler serves the unary method as a stream of one message, which is the same to gRPC.
// A message that is too large or malformed then reaches the handler, and is denied rather than failed.
func (d *Doors) newCheckHandler() http.Handler {
	check := func(ctx context.Context, stream *connect.ClientStream[extauthzv1.CheckRequest]) (*extauthzv1.CheckResponse, error) {
		var asked *original
		if stream.Receive() {
			asked = originalOf(stream.Msg().GetAttributes().GetRequest().GetHttp())
		} else {
			asked = &original{err: fmt.Errorf("the proxy's message cannot be read: %w", cmp.Or(stream.Err(), io.EOF))}
		}
		var timeout time.Duration
		if deadline, ok := ctx.Deadline(); ok {
			timeout = time.Until(deadline)
		}
		return d.ask(ctx, asked, timeout).checkResponse(), nil
	}
	handler := connect.NewClientStreamHandlerSimple(checkProcedure, check, connect.WithReadMaxBytes(maxCheckBytes), connect.WithCompressMinBytes(maxCheckBytes))
	// Connect would read a message to its end, however large.
	return http.MaxBytesHandler(handler, 2*maxCheckBytes)
}

func originalOf(request *extauthzv1.HttpRequest) *original {
	headers := slices.Concat(request.GetHeaders(), request.GetHeaderMap().GetHeaders())
	asked := &original{method: string(request.GetMethod()), host: string(request.GetHost()), target: string(request.GetPath()), header: http.Header{}}
	for _, header := range headers {
		asked.header.Add(string(header.GetKey()), cmp.Or(string(header.GetRawValue()), string(header.GetValue())))
	}
	return asked
}

func (a answer) checkResponse() *extauthzv1.CheckResponse {
	var headers []*extauthzv1.HeaderOption
	for name, value := range a.headers {
		headers = append(headers, &extauthzv1.HeaderOption{
			Header:       &extauthzv1.Header{Key: []byte(name), Value: []byte(value)},
			AppendAction: extauthzv1.HeaderOption_APPEND_ACTION_OVERWRITE_IF_EXISTS_OR_ADD,
		})
	}
	code, status := connect.CodePermissionDenied, int32(http.StatusForbidden)
	switch a.status {
	case http.StatusOK:
		ok := &extauthzv1.CheckResponse_Ok{Headers: headers}
		return &extauthzv1.CheckResponse{Status: new(extauthzv1.Status), HttpResponse: &extauthzv1.CheckResponse_OkResponse{OkResponse: ok}}
	case http.StatusUnauthorized:
		code, status = connect.CodeUnauthenticated, http.StatusUnauthorized
	}
	denied := &extauthzv1.CheckResponse_Denied{Status: &extauthzv1.Status{Code: status}, Headers: headers}
	return &extauthzv1.CheckResponse{Status: &extauthzv1.Status{Code: int32(code)}, HttpResponse: &extauthzv1.CheckResponse_DeniedResponse{DeniedResponse: denied}}
}
