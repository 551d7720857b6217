package guard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// authorizeMessage authorizes one request message, which may be nil.
func (c *call) authorizeMessage(ctx context.Context, message proto.Message) error {
	return c.authorizeRequest(ctx, func(ctx context.Context) (*resolver.AuthzContext, error) {
		if err := cmp.Or(c.guard.checkDeclared(c.method), c.guard.checkCount(c.method.Elements(message))); err != nil {
			return nil, err
		}
		authz, err := c.method.Resolve(ctx, message)
		if err == nil && c.guard.strict && isFallback(c.method, authz) {
			// A resolver for a whole package may have no case for a method that was added later.
			return nil, errors.New("the resolver says nothing of this method, and the guard is strict")
		}
		return authz, err
	})
}

// isFallback reports whether a context is just what an undeclared method gets.
func isFallback(method *resolver.Method, authz *resolver.AuthzContext) bool {
	return len(authz.Dimensions)+len(authz.Resources)+len(authz.Remote) == 0 && method.ReadsRequest() &&
		strings.HasPrefix(method.Procedure()[1:], authz.ResourceType+"/")
}

// newRequest returns an empty request message, or nil if the guard does not or cannot read the method's requests.
func (c *call) newRequest() proto.Message {
	if c.descriptor == nil || !c.method.ReadsRequest() {
		return nil
	}
	input := c.descriptor.Input()
	if linked, err := protoregistry.GlobalTypes.FindMessageByName(input.FullName()); err == nil && linked.Descriptor() == input {
		return linked.New().Interface()
	}
	return dynamicpb.NewMessage(input)
}

// asMessage checks what a handler wants to receive into.
func (c *call) asMessage(target any) (proto.Message, error) {
	message, ok := target.(proto.Message)
	if !ok {
		return nil, c.newError(&transport.Refusal{
			Code: transport.Internal, Message: fmt.Sprintf("a guarded stream carries protobuf messages, not %T", target),
		})
	}
	return message, nil
}

func copyMessage(into, from proto.Message) error {
	if into.ProtoReflect().Descriptor() == from.ProtoReflect().Descriptor() {
		proto.Reset(into)
		proto.Merge(into, from)
		return nil
	}
	encoded, err := proto.Marshal(from)
	if err != nil {
		return err
	}
	return proto.Unmarshal(encoded, into)
}
