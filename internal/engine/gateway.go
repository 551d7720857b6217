package engine

import (
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/gateway"
)

// AskRoute returns the item that asks whether a subject may make an HTTP request. The match must come
// from the snapshot that decides: see [Engine.At]. The subject is nil if no token was read.
func AskRoute(subject Entity, question model.Question, match *gateway.Match) Item {
	question.Action = match.Action
	item := Ask(subject, question, match.Resource)
	item.match = match
	return item
}

// decide asks a model, unless routes have settled the matter. The match is nil for any other question.
func decide(policy *snapshot.Snapshot, match *gateway.Match, chain []*model.Subject, question *model.Question, resource *model.Resource) decision.Decision {
	if match == nil || match.Verdict == nil {
		return policy.Decide(chain, question, resource)
	}
	verdict := *match.Verdict
	if match.Route != nil {
		at := policy.Positions.Of(match.Route.ID())
		verdict.File, verdict.Line = at.File, at.Line
	}
	return verdict
}

// rematch returns what a candidate's routes make of a request. One without routes keeps the live ones.
func rematch(candidate *snapshot.Snapshot, live *gateway.Match) *gateway.Match {
	if candidate.Routes.Len() == 0 || live.Request == (gateway.Request{}) {
		return live
	}
	return candidate.Routes.Match(live.Request)
}
