package engine

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
)

// CheckLimits refuses a request that is too large. The engine checks each request that it answers;
// this is for a door that has costly work of its own to do first, such as validation.
func (e *Engine) CheckLimits(request Request) error { return request.checkLimits(e.config.Limits) }

// maxListedPastLimit is how many elements of a call that is past a limit are still translated,
// so that its caller is admitted or refused on all that it asks.
const maxListedPastLimit = 20_000

// Clip returns a list that a door is about to translate. If the call is huge and check has
// refused a list's length, it returns one element at most, and the call will fail.
func Clip[T any](call *Call, list []T, check func(count int) error) []T {
	call.listed += len(list)
	call.pastLimit = cmp.Or(call.pastLimit, check(len(list)))
	if call.isClipped() {
		return list[:min(1, len(list))]
	}
	return list
}

func (c *Call) isClipped() bool { return c.pastLimit != nil && c.listed > maxListedPastLimit }

func (c *Call) checkLimits(bounds limits.Limits) error {
	switch {
	case c.isClipped():
		return c.pastLimit
	case c.withinLimits:
		return nil
	}
	if c.SingleRequest {
		if err := limits.Counts(bounds).CheckEvaluations(len(c.Items)); err != nil {
			return err
		}
	} else if err := limits.Counts(bounds).CheckRequests(len(c.Items)); err != nil {
		return err
	}
	if err := bounds.CheckNesting("the context", c.Context); err != nil {
		return err
	}
	perItem := bounds
	if c.LongLists {
		perItem.EntitiesPerChain, perItem.FQNsPerResource = math.MaxInt, math.MaxInt
	}
	for i := range c.Items {
		if err := c.Items[i].checkLimits(perItem); err != nil {
			return err
		}
	}
	if !c.SingleRequest {
		if err := c.checkTotals(bounds); err != nil {
			return err
		}
	}
	c.withinLimits = true
	return nil
}

func (c *Call) checkTotals(bounds limits.Limits) error {
	entities := 0
	for i := range c.Items {
		for _, chain := range c.Items[i].Chains {
			entities += max(len(chain), 1)
		}
	}
	return cmp.Or(
		limits.Check(c.countRecords(), bounds.DecisionsPerCall, "decisions per call"),
		limits.Check(entities, bounds.EntitiesPerCall(), "entities per call"),
		c.checkLongLists(bounds),
	)
}

func (c *Call) checkLongLists(bounds limits.Limits) error {
	if !c.LongLists {
		return nil
	}
	weight := func(length, limit int) int { return max(length-1, 0)/limit + 1 }
	count := 0
	for i := range c.Items {
		item := &c.Items[i]
		var chains, resources int
		for _, chain := range item.Chains {
			chains += weight(len(chain), bounds.EntitiesPerChain)
		}
		for j := range item.Resources {
			resources += weight(len(item.Resources[j].Names), bounds.FQNsPerResource)
		}
		count += chains * resources * max(len(item.Actions), 1)
	}
	return limits.Check(count, bounds.DecisionsPerCall,
		fmt.Sprintf("decisions per call, counting one for every %d entities of a chain and %d FQNs of a resource", bounds.EntitiesPerChain, bounds.FQNsPerResource))
}

func (c *Call) countRecords() int {
	count := 0
	for i := range c.Items {
		item := &c.Items[i]
		count += len(item.Resources) * len(item.Chains) * max(len(item.Actions), 1)
	}
	return count
}

func (i *Item) checkLimits(bounds limits.Limits) error {
	err := cmp.Or(
		limits.Counts(bounds).CheckResources(len(i.Resources)),
		limits.Counts(bounds).CheckObligations(len(i.Question.Fulfillable)),
	)
	for _, chain := range i.Chains {
		err = cmp.Or(err, limits.Check(len(chain), bounds.EntitiesPerChain, "entities per chain"))
	}
	err = cmp.Or(err, bounds.CheckNesting("the context", i.Question.Context))
	for j := 0; err == nil && j < len(i.Resources); j++ {
		err = checkResource(bounds, &i.Resources[j])
	}
	return err
}

func (q *Query) checkLimits(bounds limits.Limits) error {
	return cmp.Or(
		checkResource(bounds, &q.Resource),
		bounds.CheckNesting("the context", q.Question.Context),
		limits.Counts(bounds).CheckObligations(len(q.Question.Fulfillable)),
	)
}

func checkResource(bounds limits.Limits, resource *model.Resource) error {
	return cmp.Or(limits.Counts(bounds).CheckFQNs(len(resource.Names)), bounds.CheckNesting("a resource's attributes", resource.Attributes))
}

// TokenLimitError returns the client's error if a token or claims were refused for
// being past a limit, and otherwise nil.
func TokenLimitError(refusal error) error {
	switch {
	case errors.Is(refusal, identity.ErrTooLarge):
		return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("an entity: %w", refusal))
	case errors.Is(refusal, identity.ErrTooMany):
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("an entity: %w", refusal))
	default:
		return nil
	}
}
