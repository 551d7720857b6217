package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

// ErrFull means that a rule set, or a principal in it, has as many reports as it may.
var ErrFull = errors.New("there is no room for this report")

// Report is what one follower of a rule set last said of itself.
type Report struct {
	// Key is short, and unique among the followers of all sets.
	Key, RuleSet  string
	Principal, ID string
	// Body is always read with the report, and Methods only on request.
	Body, Methods []byte

	// Time and Connected are set by [Followers.List].
	Time      time.Time
	Connected bool
}

// Quota bounds the number of reports, and their bytes.
type Quota struct{ Reports, Bytes int64 }

func (q Quota) exceeds(limit Quota) bool { return q.Reports > limit.Reports || q.Bytes > limit.Bytes }

// FollowerLimits bound what [Followers] keeps.
type FollowerLimits struct {
	// PerPrincipal holds within each set.
	PerSet, PerPrincipal Quota
	// Retention is how long a report outlasts its follower's connection.
	Retention time.Duration
}

// Followers keeps the reports of followers, and a lease for each replica that lists
// the followers connected to it. Times are the database's, so replicas agree on them.
//
// None of this is policy: it has no revision, and its tables are no part of the stored
// format. They are made when first written, and may be dropped at any time.
type Followers struct {
	tables *followerTables
	limits FollowerLimits
	// sql writes out the names in braces within a statement.
	sql func(statement string) string
}

func newFollowers(tables *followerTables, limits FollowerLimits) *Followers {
	now, elements := tables.dialect.nowMillis(), tables.dialect.jsonElements
	return &Followers{tables, limits, strings.NewReplacer(
		"{now}", now,
		"{elements of $1}", elements("$1"),
		// These two are conditions on a row of postern_followers.
		"{is connected}", fmt.Sprintf(`(postern_followers.key IN (SELECT value FROM postern_follower_leases, %s WHERE expires_at > %s))`, elements("followers"), now),
		"{is recent}", fmt.Sprintf(`(seen_at > %s - %d)`, now, limits.Retention.Milliseconds()),
	).Replace}
}

// MemoryFollowers returns followers that only this process knows, and a function that releases them.
func MemoryFollowers(limits FollowerLimits) (*Followers, func() error, error) {
	db, err := connectSQLite("followers", "memory")
	if err != nil {
		return nil, nil, err
	}
	db.SetMaxOpenConns(1) // Each connection would have a database of its own.
	tables := newFollowerTables(db, sqliteDialect{})
	tables.inMemory = true
	return newFollowers(tables, limits), db.Close, nil
}

func (d *database) Followers(limits FollowerLimits) *Followers {
	return newFollowers(newFollowerTables(d.db, d.dialect), limits)
}

// Put adds or replaces a report. To make room, it drops those of the same principal
// and set whose followers have been away for longest. If that is not enough, it fails with [ErrFull].
func (f *Followers) Put(ctx context.Context, report Report) error {
	size := int64(len(report.Principal) + len(report.ID) + len(report.Body) + len(report.Methods))
	return wrapError(ctx, "store a follower's report", f.tables.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		if err := f.makeRoom(ctx, tx, report, size); err != nil {
			return err
		}
		_, err := tx.ExecContext(ctx, f.sql(`
			INSERT INTO postern_followers (key, rule_set, principal, id, size, reported_at, seen_at, body, methods)
			VALUES ($1, $2, $3, $4, $5, {now}, {now}, $6, $7)
			ON CONFLICT (rule_set, key) DO UPDATE SET size = excluded.size, reported_at = excluded.reported_at,
				seen_at = excluded.seen_at, body = excluded.body, methods = excluded.methods`),
			report.Key, report.RuleSet, []byte(report.Principal), []byte(report.ID), size, report.Body, report.Methods)
		return err
	}))
}

func (f *Followers) makeRoom(ctx context.Context, tx *sql.Tx, report Report, size int64) error {
	var set, own Quota
	err := tx.QueryRowContext(ctx, `
		SELECT count(*) + 1, coalesce(sum(size), 0) + $4,
			count(*) FILTER (WHERE principal = $3) + 1, coalesce(sum(size) FILTER (WHERE principal = $3), 0) + $4
		FROM postern_followers WHERE rule_set = $1 AND key <> $2`,
		report.RuleSet, report.Key, []byte(report.Principal), size).Scan(&set.Reports, &set.Bytes, &own.Reports, &own.Bytes)
	for err == nil && (set.exceeds(f.limits.PerSet) || own.exceeds(f.limits.PerPrincipal)) {
		var freed int64
		err = tx.QueryRowContext(ctx, f.sql(`
			DELETE FROM postern_followers WHERE rule_set = $1 AND key = (
				SELECT key FROM postern_followers WHERE rule_set = $1 AND key <> $2 AND principal = $3 AND NOT {is connected}
				ORDER BY seen_at LIMIT 1
			) RETURNING size`), report.RuleSet, report.Key, []byte(report.Principal)).Scan(&freed)
		if errors.Is(err, sql.ErrNoRows) {
			return ErrFull
		}
		set, own = Quota{set.Reports - 1, set.Bytes - freed}, Quota{own.Reports - 1, own.Bytes - freed}
	}
	return err
}

// Delete drops a report, if there is one.
func (f *Followers) Delete(ctx context.Context, ruleSet, key string) error {
	return wrapError(ctx, "delete a follower's report", f.tables.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, `DELETE FROM postern_followers WHERE rule_set = $1 AND key = $2`, ruleSet, key)
		return err
	}))
}

// Lease says that just these followers are connected to a replica, until the term ends or it is called again.
// It is one statement however many they are, and waits for no report.
func (f *Followers) Lease(ctx context.Context, replica string, keys []string, term time.Duration) error {
	listed, err := json.Marshal(append([]string{}, keys...))
	if err != nil {
		return err
	}
	return wrapError(ctx, "renew the lease on followers", f.tables.withTables(ctx, func(ctx context.Context) error {
		_, err := f.tables.db.ExecContext(ctx, f.sql(`
			INSERT INTO postern_follower_leases (replica, expires_at, followers) VALUES ($1, {now} + $2, $3)
			ON CONFLICT (replica) DO UPDATE SET expires_at = excluded.expires_at, followers = excluded.followers`),
			replica, term.Milliseconds(), string(listed))
		return err
	}))
}

// Sweep notes which followers are connected, and drops what has expired. Retention counts
// from the last report or sweep that saw a follower, so sweep many times within it.
func (f *Followers) Sweep(ctx context.Context) error {
	if exist, err := f.tables.exist(ctx); err != nil || !exist {
		return wrapError(ctx, "look for followers' reports", err)
	}
	return wrapError(ctx, "drop expired reports", f.tables.write(ctx, func(ctx context.Context, tx *sql.Tx) error {
		_, err := tx.ExecContext(ctx, f.sql(`
			UPDATE postern_followers SET seen_at = {now} WHERE {is connected};
			DELETE FROM postern_followers WHERE NOT {is recent};
			DELETE FROM postern_follower_leases WHERE expires_at <= {now}`))
		return err
	}))
}

// ReportQuery selects reports.
type ReportQuery struct {
	// Wanted is asked of each set that has reports.
	Wanted func(ruleSet string) bool
	// The list starts after the report with this set and key.
	AfterSet, AfterKey string
	Limit              int
	WithMethods        bool
}

// List passes reports to each, ordered by set and key, until it returns false.
func (f *Followers) List(ctx context.Context, query ReportQuery, each func(Report) bool) error {
	return wrapError(ctx, "list followers", f.tables.read(ctx, func(ctx context.Context) error {
		sets, err := queryTexts(ctx, f.tables.db, `SELECT DISTINCT rule_set FROM postern_followers`)
		if err != nil {
			return err
		}
		wanted := []string{}
		for _, set := range sets {
			if query.Wanted(set) {
				wanted = append(wanted, set)
			}
		}
		return f.listSets(ctx, wanted, query, each)
	}))
}

func (f *Followers) listSets(ctx context.Context, sets []string, query ReportQuery, each func(Report) bool) error {
	listed, err := json.Marshal(sets)
	if err != nil {
		return err
	}
	rows, err := f.tables.db.QueryContext(ctx, f.sql(`
		SELECT key, rule_set, principal, id, body, CASE WHEN $4 THEN methods END, reported_at, {is connected}
		FROM postern_followers
		WHERE rule_set IN (SELECT value FROM {elements of $1}) AND (rule_set, key) > ($2, $3)
			AND ({is recent} OR {is connected})
		ORDER BY rule_set, key LIMIT $5`), string(listed), query.AfterSet, query.AfterKey, query.WithMethods, query.Limit)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var report Report
		var millis int64
		err := rows.Scan(&report.Key, &report.RuleSet, &report.Principal, &report.ID, &report.Body, &report.Methods, &millis, &report.Connected)
		if err != nil {
			return err
		}
		report.Time = time.UnixMilli(millis)
		if !each(report) {
			break
		}
	}
	return rows.Err()
}
