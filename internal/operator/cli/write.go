package cli

import (
	"context"
	"errors"
	"io"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// write is one atomic change, in as many messages as it takes.
type write struct {
	parts []*posternv1.ApplyRequest
	// room is what the last part has taken so far.
	room bundle.Part
}

// newWrite starts with a part that holds the options.
func newWrite(options *posternv1.ApplyRequest) *write {
	return &write{parts: []*posternv1.ApplyRequest{options}}
}

func (w *write) put(draft catalog.Draft) {
	for !w.room.Add(draft.Kind, draft.Message) {
		w.nextPart()
	}
	w.parts[len(w.parts)-1].Bundle = w.room.Bundle
}

func (w *write) delete(kind, key string) {
	for !w.room.Reserve(len(kind) + len(key)) {
		w.nextPart()
	}
	last := w.parts[len(w.parts)-1]
	last.Deletes = append(last.Deletes, &posternv1.ObjectName{Kind: kind, Key: key})
}

func (w *write) nextPart() {
	w.parts, w.room = append(w.parts, new(posternv1.ApplyRequest)), bundle.Part{}
}

func (w *write) send(ctx context.Context, client posternv1connect.PolicyServiceClient, terminal *Terminal) (*posternv1.ApplyResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	if len(w.parts) == 1 {
		return client.Apply(ctx, w.parts[0])
	}
	stream, err := client.ApplyStream(ctx)
	if err != nil {
		return nil, err
	}
	for i, part := range w.parts {
		terminal.notef("sending part %d of %d", i+1, len(w.parts))
		err := stream.Send(&posternv1.ApplyStreamRequest{Part: part, Last: i == len(w.parts)-1})
		if errors.Is(err, io.EOF) {
			break // The server has answered already.
		} else if err != nil {
			return nil, err
		}
	}
	terminal.notef("waiting for the server")
	response, err := stream.CloseAndReceive()
	return response.GetResult(), err
}
