package follow

import (
	"context"
	"time"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// keepSending sends batches of records until stop is closed, and then what is left.
func (f *Follower) keepSending(ctx context.Context, stop <-chan struct{}) {
	for f.awaitBatch(stop) {
		f.deliver(ctx, f.records.take(), stop)
	}
	f.records.close()
	for next := f.records.take(); next.records > 0; next = f.records.take() {
		f.deliver(ctx, next, stop)
	}
}

// awaitBatch returns once a batch is full or has waited long enough, or false once stop is closed.
func (f *Follower) awaitBatch(stop <-chan struct{}) bool {
	var due <-chan time.Time
	for {
		select {
		case <-stop:
			return false
		case <-due:
			return true
		case <-f.records.waiting:
		}
		if f.records.hasFullBatch() {
			return true
		}
		if due == nil {
			due = time.After(f.config.Timing.Batch)
		}
	}
}

// deliver sends a batch until it arrives. After stop is closed, each server gets one more try.
// If only the reply is lost, the server gets the records twice, with the same ids.
func (f *Follower) deliver(ctx context.Context, next batch, stop <-chan struct{}) {
	lost := next.records
	defer func() { f.records.release(next, lost) }()
	servers := f.config.Servers
	for failures, lastTries := 0, len(servers); next.records > 0 && lastTries > 0; failures++ {
		// A replica can serve the stream and yet have no room in its log.
		server := servers[(int(f.serverIndex.Load())+failures)%len(servers)]
		refused, err := f.send(ctx, server, next)
		if err == nil {
			lost = min(refused, next.records)
			return
		}
		if time.Since(f.sendFailureLogged) > time.Minute {
			f.sendFailureLogged = time.Now()
			f.config.Logger.WarnContext(ctx, "audit records were not sent to the server", "server", server.Address, "error", err)
		}
		if connect.CodeOf(err) == connect.CodeInvalidArgument {
			return
		}
		if !sleep(f.config.Backoff(failures/len(servers)), stop) {
			lastTries--
		}
	}
}

func (f *Follower) send(ctx context.Context, server Server, next batch) (refused uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, f.config.Timing.Call)
	defer cancel()
	response, err := server.Client.SendRecords(ctx, &posternv1.SendRecordsRequest{RuleSet: f.config.RuleSet, Follower: f.config.Name, Lines: next.lines})
	return response.GetRefused(), err
}
