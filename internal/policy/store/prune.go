package store

import (
	"context"
	"database/sql"
)

// pruner bounds the log by revisions and by bytes. It keeps the nonce of the last
// revision that it drops, which validates a cursor that far behind.
type pruner struct {
	revisions uint64
	bytes     int
	// Measuring the log visits all of its rows, so a process does it at its first
	// write, and then each time that it has added a step of bytes.
	step, unmeasured int
}

func newPruner(s settings) pruner {
	step := s.retainedBytes / 64
	return pruner{revisions: uint64(s.retained), bytes: s.retainedBytes, step: step, unmeasured: step} //nolint:gosec // Open checks that it is positive
}

// prune follows the addition of the head, of the given size.
func (p *pruner) prune(ctx context.Context, tx *sql.Tx, head uint64, size int) error {
	if head > p.revisions {
		if _, err := tx.ExecContext(ctx, `DELETE FROM postern_log WHERE revision < $1`, head-p.revisions); err != nil {
			return err
		}
	}
	p.unmeasured += size
	if p.unmeasured < p.step {
		return nil
	}
	var dropped sql.NullInt64
	err := tx.QueryRowContext(ctx, `
		SELECT max(revision) FROM (
			SELECT revision, sum(length(objects)) OVER (ORDER BY revision DESC) AS total FROM postern_log
		) AS sizes WHERE total > $1`, p.bytes).Scan(&dropped)
	if err != nil || !dropped.Valid {
		return err
	}
	_, err = tx.ExecContext(ctx, `DELETE FROM postern_log WHERE revision <= $1 AND (revision < $1 OR part > 0)`, dropped.Int64)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, `UPDATE postern_log SET objects = substr(objects, 1, 0) WHERE revision = $1`, dropped.Int64)
	return err
}

// committed tells that the last pruning has taken effect.
func (p *pruner) committed() {
	if p.unmeasured >= p.step {
		p.unmeasured = 0
	}
}
