package starter

import (
	"context"
	"log/slog"
	"time"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/internal/policy/store"
)

// Seed puts the example's objects into a store that has never been written to.
func Seed(ctx context.Context, url string) error {
	folder, err := bundle.Read(Folder(), source.DefaultMaxFileBytes)
	if err != nil {
		return err
	}
	return SeedFrom(ctx, url, folder)
}

// SeedFrom is [Seed] for the objects of any folder.
func SeedFrom(ctx context.Context, url string, folder bundle.Folder) error {
	drafts, err := bundle.Decode(folder.Bundles)
	if err != nil {
		return err
	}
	opened, err := store.Open(ctx, url)
	if err != nil {
		return err
	}
	defer opened.Close()
	writer, err := replica.Start(ctx, replica.Config{Store: opened, Live: snapshot.NewLive(), MaxStaleness: time.Minute, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	defer writer.Close()
	return writer.Write(ctx, func(snapshot *snapshot.Snapshot) (catalog.Result, error) {
		if snapshot.Revision > 0 {
			return catalog.Result{}, nil
		}
		tx := admin.NewTx(admin.NewView(snapshot, admin.Unconfined), "", "")
		for _, draft := range drafts {
			tx.Put(draft.Kind, draft.Message)
		}
		return tx.Result()
	})
}
