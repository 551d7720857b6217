package cli

import (
	"context"
	"errors"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const fragmentBytes = 1 << 20

// etagFlag is embedded by the commands that can make a write depend on one object.
type etagFlag struct {
	ExpectedETag string `env:"-" help:"Refuse unless the one object still has this etag, from 'get KIND KEY --etag'." name:"expected-etag" placeholder:"ETAG"`
}

func (f etagFlag) preconditions(kind, key string) []*posternv1.Precondition {
	if f.ExpectedETag == "" {
		return nil
	}
	return []*posternv1.Precondition{{Object: &posternv1.ObjectName{Kind: kind, Key: key}, Etag: f.ExpectedETag}}
}

// writeBatch is one atomic change, split into as many messages as its size requires.
type writeBatch struct {
	// parts starts with one that holds the options.
	parts []*posternv1.ApplyRequest
	// current tracks the content and size of the last part.
	current bundle.Part
}

func (w *writeBatch) put(draft catalog.Draft) {
	for !w.current.Add(draft.Kind, draft.Message) {
		w.nextPart()
	}
	w.parts[len(w.parts)-1].Bundle = w.current.Bundle
}

func (w *writeBatch) delete(kind, key string) {
	for !w.current.Reserve(len(kind) + len(key)) {
		w.nextPart()
	}
	last := w.parts[len(w.parts)-1]
	last.Deletes = append(last.Deletes, &posternv1.ObjectName{Kind: kind, Key: key})
}

func (w *writeBatch) nextPart() {
	w.parts = append(w.parts, new(posternv1.ApplyRequest))
	w.current = bundle.Part{}
}

// messages returns the parts as a stream. One that no message could hold, as it has a large rule set, goes in fragments.
func (w *writeBatch) messages() ([]*posternv1.ApplyStreamRequest, error) {
	var messages []*posternv1.ApplyStreamRequest
	for _, part := range w.parts {
		// Other objects fit in a message, and an older server knows no fragments.
		if part.GetBundle().GetGuard() == nil || proto.Size(part) <= fragmentBytes {
			messages = append(messages, &posternv1.ApplyStreamRequest{Part: part})
			continue
		}
		// Encoded messages that are joined decode as one.
		encoded, err := proto.Marshal(part)
		if err != nil {
			return nil, err
		}
		for fragment := range slices.Chunk(encoded, fragmentBytes) {
			messages = append(messages, &posternv1.ApplyStreamRequest{Part: new(posternv1.ApplyRequest), Fragment: fragment})
		}
	}
	messages[len(messages)-1].Last = true
	return messages, nil
}

func (w *writeBatch) send(ctx context.Context, client posternv1connect.PolicyServiceClient, terminal *Terminal) (*posternv1.ApplyResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	messages, err := w.messages()
	if err != nil {
		return nil, err
	}
	if len(messages) == 1 {
		return client.Apply(ctx, w.parts[0])
	}
	stream, err := client.ApplyStream(ctx)
	if err != nil {
		return nil, err
	}
	for i, message := range messages {
		terminal.notef("sending part %d of %d", i+1, len(messages))
		err := stream.Send(message)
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
