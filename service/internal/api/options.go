package api

import (
	"context"
	"errors"
	"fmt"

	"buf.build/go/protovalidate"
	"connectrpc.com/connect"
	"connectrpc.com/validate"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

// WithStrictJSON refuses unknown JSON fields, which Connect would drop. A
// misspelt `dimensions` would otherwise slip a question past every scoped deny.
func WithStrictJSON() connect.HandlerOption {
	return connect.WithHandlerOptions(
		connect.WithCodec(strictJSON("json")),
		connect.WithCodec(strictJSON("json; charset=utf-8")),
	)
}

type strictJSON string

func (name strictJSON) Name() string { return string(name) }

func (strictJSON) Marshal(value any) ([]byte, error) {
	message, ok := value.(proto.Message)
	if !ok {
		return nil, fmt.Errorf("%T is not a protobuf message", value)
	}
	return protojson.Marshal(message)
}

func (strictJSON) Unmarshal(data []byte, value any) error {
	message, ok := value.(proto.Message)
	switch {
	case !ok:
		return fmt.Errorf("%T is not a protobuf message", value)
	case len(data) == 0:
		return errors.New("the body is empty; send {} for an empty request")
	default:
		return protojson.Unmarshal(data, message)
	}
}

// Checks returns the options that hold a request to the service's limits, and then to its rules.
func (s Service) Checks(rules protovalidate.Validator) []connect.HandlerOption {
	if s.IsPlainlyValid != nil {
		rules = unlessPlain{rules, s.IsPlainlyValid}
	}
	validation := connect.WithInterceptors(validate.NewInterceptor(validate.WithValidator(rules)))
	if s.CheckLimits == nil {
		return []connect.HandlerOption{validation}
	}
	return []connect.HandlerOption{withCheck(s.CheckLimits), validation}
}

type unlessPlain struct {
	rules   protovalidate.Validator
	isPlain func(proto.Message) bool
}

func (v unlessPlain) Validate(message proto.Message, options ...protovalidate.ValidationOption) error {
	if v.isPlain(message) {
		return nil
	}
	return v.rules.Validate(message, options...)
}

// withCheck runs check on each unary request.
func withCheck(check func(proto.Message) error) connect.HandlerOption {
	return connect.WithInterceptors(connect.UnaryInterceptorFunc(func(next connect.UnaryFunc) connect.UnaryFunc {
		return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
			if message, ok := request.Any().(proto.Message); ok {
				if err := check(message); err != nil {
					return nil, err
				}
			}
			return next(ctx, request)
		}
	}))
}
