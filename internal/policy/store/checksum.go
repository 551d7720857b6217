package store

import (
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/internal/lib/checksum"
)

func hashOf(object Object) checksum.Hash { return checksum.Of(object.Kind, object.Key, object.Value) }

// manifest is what a revision's nonce says, so that a reader can tell whether it has read everything.
type manifest struct {
	objects checksum.Sum
	// logged is the number of objects in the revision's log entry.
	logged int
}

// newNonce returns a nonce that ends in the manifest. Releases that know of
// none only compare nonces, so they can share the database.
func (m manifest) newNonce() string {
	return fmt.Sprintf("%s:%d:%x:%d", rand.Text(), m.objects.Count, m.objects.XOR, m.logged)
}

// manifestAt returns a revision's manifest, if its writer recorded one.
func manifestAt(cursor Cursor) (manifest, bool) {
	fields := strings.Split(cursor.Nonce, ":")
	if len(fields) != 4 {
		return manifest{}, false
	}
	count, countErr := strconv.ParseInt(fields[1], 10, 64)
	xor, xorErr := hex.DecodeString(fields[2])
	logged, loggedErr := strconv.Atoi(fields[3])
	if errors.Join(countErr, xorErr, loggedErr) != nil || len(xor) != len(checksum.Hash{}) {
		return manifest{}, false
	}
	return manifest{checksum.Sum{Count: count, XOR: checksum.Hash(xor)}, logged}, true
}

// readObjects passes all objects to each, and then fails with [ErrIncomplete]
// unless they are those of the head. It returns their checksum.
func readObjects(ctx context.Context, tx *sql.Tx, head Cursor, each func(Object) error) (checksum.Sum, error) {
	stated, recorded := manifestAt(head)
	want := stated.objects
	var logged replayedLog
	if !recorded {
		var err error
		logged, err = replayLog(ctx, tx)
		if err != nil {
			return checksum.Sum{}, err
		}
		want = logged.checksum()
	}
	rows, err := tx.QueryContext(ctx, `SELECT kind, key, value FROM postern_objects`)
	if err != nil {
		return checksum.Sum{}, err
	}
	var all, compared checksum.Sum
	err = scanObjects(rows, func(object Object) error {
		sum := hashOf(object)
		all.Add(sum)
		if recorded || logged.covers(object) {
			compared.Add(sum)
		}
		return each(object)
	})
	if err == nil && compared != want {
		err = mismatch(head, compared.Count, want.Count)
	}
	return all, err
}

func mismatch(head Cursor, found, want int64) error {
	return fmt.Errorf("%w: its objects are not those of revision %d (%d found, %d expected)", ErrIncomplete, head.Revision, found, want)
}

func discard(Object) error { return nil }

// scanObjects closes rows.
func scanObjects(rows *sql.Rows, each func(Object) error) error {
	defer rows.Close()
	var object Object
	for rows.Next() {
		if err := rows.Scan(&object.Kind, &object.Key, &object.Value); err != nil {
			return err
		}
		if err := each(object); err != nil {
			return err
		}
	}
	return rows.Err()
}

// checksumBeforeWrite returns the checksum of the head's objects. It reads them
// only if the head has none.
func checksumBeforeWrite(ctx context.Context, tx *sql.Tx, head Cursor) (checksum.Sum, error) {
	stated, recorded := manifestAt(head)
	sum := stated.objects
	if !recorded {
		return readObjects(ctx, tx, head, discard)
	}
	// A restore of the data alone fills the log first, and would bring back what this write deletes.
	var one int
	err := tx.QueryRowContext(ctx, `SELECT 1 FROM postern_objects LIMIT 1`).Scan(&one)
	if !errors.Is(err, sql.ErrNoRows) {
		return sum, err
	}
	if sum.Count > 0 {
		return sum, mismatch(head, 0, sum.Count)
	}
	return sum, nil
}

// replayedLog is what the log says of the objects. It is the proof for a
// revision that has no checksum.
type replayedLog struct {
	// latest has the hash of each object that the log names, under the hash of
	// its kind and key. That of a deleted object is zero.
	latest map[checksum.Hash]checksum.Hash
	// fromStart is set if the log reaches back to the empty store, and so names every object.
	fromStart bool
}

func nameHash(object Object) checksum.Hash { return checksum.Of(object.Kind, object.Key, nil) }

func (l replayedLog) covers(object Object) bool {
	_, named := l.latest[nameHash(object)]
	return named || l.fromStart
}

func (l replayedLog) checksum() checksum.Sum {
	var sum checksum.Sum
	for _, object := range l.latest {
		if object != (checksum.Hash{}) {
			sum.Add(object)
		}
	}
	return sum
}

func replayLog(ctx context.Context, tx *sql.Tx) (replayedLog, error) {
	log := replayedLog{latest: map[checksum.Hash]checksum.Hash{}}
	rows, err := tx.QueryContext(ctx, `SELECT revision, objects FROM postern_log ORDER BY revision, part`)
	if err != nil {
		return log, err
	}
	defer rows.Close()
	for rows.Next() {
		var revision uint64
		var part sql.RawBytes
		if err := rows.Scan(&revision, &part); err != nil {
			return log, err
		}
		objects, err := decode(nil, part)
		if err != nil {
			return log, fmt.Errorf("revision %d: %w", revision, err)
		}
		log.fromStart = log.fromStart || revision == 0
		for _, object := range objects {
			var sum checksum.Hash
			if object.Value != nil {
				sum = hashOf(object)
			}
			log.latest[nameHash(object)] = sum
		}
	}
	return log, rows.Err()
}
