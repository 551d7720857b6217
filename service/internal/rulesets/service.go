// Package rulesets serves postern.v1.RuleSetService.
package rulesets

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

// maxErrorRunes keeps a page of summaries small.
const maxErrorRunes = 1000

type handler struct {
	*api.Backend

	reloadErr func(name string) error
}

// New returns the service. The function says why the files of a mounted set are not in force, or returns nil.
func New(backend *api.Backend, reloadErr func(name string) error) api.Service {
	handler := handler{backend, reloadErr}
	return api.Service{
		Descriptor: posternv1.File_postern_v1_rule_set_service_proto.Services().Get(0),
		Register:   handler.register,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewRuleSetServiceHandler(handler, options...)
		},
	}
}

func (h handler) register(scope *resolver.Scope) error {
	return errors.Join(
		resolver.Func(scope, "PushRuleSet", pushOperation.Resolver(h.Backend)),
		resolver.Func(scope, "PromoteRuleSet", promoteOperation.Resolver(h.Backend)),
		resolver.Func(scope, "DropRuleSetShadow", dropShadowOperation.Resolver(h.Backend)),
		resolver.Func(scope, "RollbackRuleSet", rollbackOperation.Resolver(h.Backend)),
		resolver.Func(scope, "ListRuleSets", admitList),
	)
}

func summaryOf(set *guard.RuleSet) *posternv1.RuleSetSummary {
	summary := &posternv1.RuleSetSummary{
		Name: set.Name, Live: set.Live.Version, Error: textOf(set.Live.Err), Mounted: set.Mounted, OverridesObject: set.Overrides,
	}
	if set.Shadow != nil {
		summary.Shadow, summary.ShadowError = set.Shadow.Version, textOf(set.Shadow.Err)
	}
	return summary
}

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return strings.ToValidUTF8(fmt.Sprintf("%.*s", maxErrorRunes, err), "?")
}

func errorf(code connect.Code, format string, args ...any) error {
	return connect.NewError(code, fmt.Errorf(format, args...))
}

func noSuchSet(name string) error {
	return errorf(connect.CodeNotFound, "there is no rule set %.120q", name)
}
