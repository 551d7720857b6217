package guard_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/resolver"
)

// probe answers with what it was shown, and counts how often it ran. A request
// with the id "careless" makes a handler forget its filter, ids and obligations.
type probe struct {
	runs atomic.Int64
	// seen counts the stream messages that reached a handler.
	seen atomic.Int64
}

func (p *probe) GetThing(ctx context.Context, _ *request) (*reply, error) {
	p.runs.Add(1)
	loaded, _ := guard.Loaded[[]string](ctx)
	return &reply{Values: loaded}, nil
}

func (p *probe) UpdateThings(ctx context.Context, in *request) (*reply, error) {
	if in.GetId() != "" {
		also := resolver.Resource{ResourceType: "probe.thing", Action: "write", Dimensions: map[string]string{}}
		if in.GetId() != "unsaid" {
			also.Dimensions["namespace"] = in.GetId()
		}
		if err := guard.Authorize(ctx, also); err != nil {
			return nil, err
		}
	}
	return p.GetThing(ctx, in)
}

func (p *probe) Ping(ctx context.Context, in *request) (*reply, error) { return p.GetThing(ctx, in) }

func (p *probe) DeleteUndeclared(ctx context.Context, in *request) (*reply, error) {
	if in.GetId() == "careless" {
		return p.GetThing(ctx, in)
	}
	p.runs.Add(1)
	return &reply{Values: append(guard.IDs(ctx), guard.Obligations(ctx)...)}, nil
}

func (p *probe) ListThings(ctx context.Context, in *request) (*reply, error) {
	p.runs.Add(1)
	rows := []string{"finance", "hr", "legal"}
	if in.GetId() != "careless" {
		filter := guard.Filter(ctx)
		rows = slices.DeleteFunc(rows, func(row string) bool { return !filter.Allows(map[string]string{"namespace": row}) })
	}
	return &reply{Values: rows}, nil
}

// conn is a stream of any transport.
type conn interface {
	Receive(message any) error
	Send(message any) error
}

func (p *probe) watch(ctx context.Context, in *request, stream conn) error {
	p.runs.Add(1)
	_ = stream.Send(&reply{Values: []string{in.GetNamespace()}})
	<-ctx.Done()
	return stream.Send(&reply{Values: []string{"too late"}})
}

func (p *probe) watchList(ctx context.Context, in *request, stream conn) error {
	rows, _ := p.ListThings(ctx, in)
	if stream.Send(rows) == nil {
		<-ctx.Done()
	}
	return nil
}

// upload ignores a failed Receive, as a careless handler might.
func (p *probe) upload(stream conn) *reply {
	p.runs.Add(1)
	got, in := new(reply), new(request)
	for ; stream.Receive(in) == nil; in = new(request) {
		p.seen.Add(1)
		got.Values = append(got.Values, in.GetNamespace())
	}
	if in.GetNamespace() != "" {
		p.seen.Add(1)
	}
	return got
}

func (p *probe) chat(stream conn) error {
	p.runs.Add(1)
	for {
		in := new(request)
		if err := stream.Receive(in); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		p.seen.Add(1)
		if err := stream.Send(&reply{Values: []string{in.GetNamespace()}}); err != nil {
			return err
		}
	}
}

func (p *probe) greet(stream conn) error {
	if err := stream.Send(&reply{Values: []string{"hello"}}); err != nil {
		return err
	}
	return p.chat(stream)
}

// proxy is an unknown-service handler, which knows no message's type. It returns each message.
func (p *probe) proxy(stream conn) error {
	p.runs.Add(1)
	for {
		message := new(emptypb.Empty)
		if err := stream.Receive(message); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		p.seen.Add(1)
		if err := stream.Send(message); err != nil {
			return err
		}
	}
}

// The streaming methods, for the code that connect-go v1 generates.

func (p *probe) Watch(ctx context.Context, in *request, stream *connect.ServerStream[reply]) error {
	return p.watch(ctx, in, stream.Conn())
}

func (p *probe) WatchList(ctx context.Context, in *request, stream *connect.ServerStream[reply]) error {
	return p.watchList(ctx, in, stream.Conn())
}

func (p *probe) Upload(_ context.Context, stream *connect.ClientStream[request]) (*reply, error) {
	return p.upload(stream.Conn()), nil
}

func (p *probe) Chat(_ context.Context, stream *connect.BidiStream[request, reply]) error {
	return p.chat(stream.Conn())
}

func (p *probe) Greet(_ context.Context, stream *connect.BidiStream[request, reply]) error {
	return p.greet(stream.Conn())
}

// unary and serve do for the other transports what their generated code would.

func (p *probe) unary(ctx context.Context, method string, in *request) (*reply, error) {
	switch method {
	case "UpdateThings":
		return p.UpdateThings(ctx, in)
	case "ListThings":
		return p.ListThings(ctx, in)
	case "DeleteUndeclared":
		return p.DeleteUndeclared(ctx, in)
	default:
		return p.GetThing(ctx, in)
	}
}

func (p *probe) serve(ctx context.Context, method string, stream conn) error {
	switch method {
	case "Upload":
		return stream.Send(p.upload(stream))
	case "Chat":
		return p.chat(stream)
	case "Greet":
		return p.greet(stream)
	}
	in := new(request)
	if err := stream.Receive(in); err != nil {
		return err
	}
	switch method {
	case "Watch":
		return p.watch(ctx, in, stream)
	case "WatchList":
		return p.watchList(ctx, in, stream)
	}
	out, err := p.unary(ctx, method, in)
	if err != nil {
		return err
	}
	return stream.Send(out)
}
