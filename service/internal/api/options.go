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

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
)

// WithStrictJSON refuses unknown JSON fields, which Connect would drop. A
// misspelt `dimensions` would otherwise keep every scoped deny from matching.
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

// Checks returns the options that check a request against the limits, and only then
// validate it, since the cost of validation grows with the request.
func (s Service) Checks(backend *Backend, rules protovalidate.Validator) connect.HandlerOption {
	if s.IsPlainlyValid != nil {
		rules = unlessPlain{rules, s.IsPlainlyValid}
	}
	withinLimits := func(next connect.UnaryFunc) connect.UnaryFunc {
		return func(ctx context.Context, request connect.AnyRequest) (connect.AnyResponse, error) {
			if err := s.checkLimits(ctx, backend, request); err != nil {
				return nil, err
			}
			return next(ctx, request)
		}
	}
	return connect.WithInterceptors(connect.UnaryInterceptorFunc(withinLimits), validate.NewInterceptor(validate.WithValidator(rules)))
}

func (s Service) checkLimits(ctx context.Context, backend *Backend, request connect.AnyRequest) error {
	if translated, ok := interceptor.Loaded[engine.Request](ctx); ok {
		return backend.Engine.CheckLimits(translated)
	}
	if message, ok := request.Any().(proto.Message); ok && s.CheckLimits != nil {
		return s.CheckLimits(message)
	}
	return nil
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
