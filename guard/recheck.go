package guard

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/transport"
)

// recheckInterval bounds how long a stream outlives a right on the server, which tells the guard of no changes.
const recheckInterval = 30 * time.Second

// remoteGrants is what the server has allowed in a monitored call.
type remoteGrants struct {
	byKey      map[string]remoteGrant
	bytes      int
	overflowed bool
}

type remoteGrant struct {
	resource remote.Resource
	// ids are all that the handler of a list was given, sorted.
	ids []string
}

// rememberRemote keeps what was allowed. The first call starts the rechecks, which end with ctx.
func (m *monitor) rememberRemote(ctx context.Context, resources []remote.Resource, ids []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	grants := &m.remote
	if grants.byKey == nil {
		grants.byKey = map[string]remoteGrant{}
		go m.recheckUntilDone(ctx)
	}
	for _, resource := range resources {
		key := fmt.Sprintf("%s%q%q%q%q%q", resource.Model, resource.Action, resource.Tenant, resource.Application, resource.Type, resource.Names)
		granted, known := grants.byKey[key]
		if !known {
			grants.bytes += len(key)
		}
		if resource.List {
			added := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return isSubset([]string{id}, granted.ids) })
			for _, id := range added {
				grants.bytes += len(id)
			}
			granted.ids = slices.Sorted(slices.Values(append(added, granted.ids...)))
		}
		grants.overflowed = grants.overflowed || grants.bytes > maxRememberedBytes || (!known && len(grants.byKey) >= maxRememberedGrants)
		if grants.overflowed {
			return
		}
		grants.byKey[key] = remoteGrant{resource, granted.ids}
	}
}

func (m *monitor) recheckUntilDone(ctx context.Context) {
	ticker := time.NewTicker(recheckInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if err := m.recheck(ctx); err != nil {
			if ctx.Err() == nil { // Otherwise it failed because the call is over.
				_ = m.endIfError(err) // The call returns it.
			}
			return
		}
	}
}

// recheck asks the server again about all that it has allowed. Only a refusal is recorded.
func (m *monitor) recheck(ctx context.Context) error {
	m.mu.Lock()
	grants, overflowed := slices.Collect(maps.Values(m.remote.byKey)), m.remote.overflowed
	m.mu.Unlock()
	if overflowed {
		cause := fmt.Errorf("a stream is checked again only up to %d distinct remote resources or %d bytes of them", maxRememberedGrants, maxRememberedBytes)
		return m.call.refuse(ctx, decision.Error, cause, refusal(transport.Aborted, cause.Error()))
	}
	var single []remote.Resource
	for _, granted := range grants {
		if !granted.resource.List {
			single = append(single, granted.resource)
		} else if err := m.call.confirm(ctx, []remote.Resource{granted.resource}, granted.ids); err != nil {
			return err
		}
	}
	for resources := range slices.Chunk(single, m.call.guard.maxResources) {
		if err := m.call.confirm(ctx, resources, nil); err != nil {
			return err
		}
	}
	return nil
}

// confirm refuses unless the server still allows the resources, and the rows that the handler was given, on the same terms.
func (c *call) confirm(ctx context.Context, resources []remote.Resource, given []string) error {
	records, ids, err := c.askServer(ctx, resources)
	if err != nil {
		return err
	}
	for _, record := range records {
		switch {
		case isDenial(record):
		case !isSubset(given, ids):
			record.Decision = decision.Deny(decision.NoMatch, "the caller may no longer see all the ids that the handler has")
		case !c.obligations.includes(record.Decision.Obligations):
			record.Decision.Allowed, record.Decision.Code = false, decision.ObligationUnmet
			record.Decision.Detail = "the server has added an obligation that the handler does not know of"
		default:
			continue
		}
		return c.refuseWith(ctx, record, permissionDenied)
	}
	return nil
}
