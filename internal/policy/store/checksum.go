package store

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"database/sql"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

type hash = [sha256.Size]byte

func hashOf(object Object) hash {
	var buffer [512]byte
	data := protowire.AppendString(buffer[:0], object.Kind)
	data = protowire.AppendString(data, object.Key)
	return sha256.Sum256(append(data, object.Value...))
}

// checksum stands for a set of objects, in any order. It reveals accidents, not
// tampering: whoever can write the objects can write their checksum too.
type checksum struct {
	count int64
	xor   hash
}

func (c *checksum) add(object Object)    { c.toggle(hashOf(object), 1) }
func (c *checksum) remove(object Object) { c.toggle(hashOf(object), -1) }

func (c *checksum) toggle(object hash, count int64) {
	subtle.XORBytes(c.xor[:], c.xor[:], object[:])
	c.count += count
}

// newNonce returns a nonce that ends in the checksum. Releases that know of no
// checksum only compare nonces, so they can share the database.
func (c *checksum) newNonce() string { return fmt.Sprintf("%s:%d:%x", rand.Text(), c.count, c.xor) }

// checksumAt returns the checksum of a revision's objects, if its writer recorded one.
func checksumAt(cursor Cursor) (checksum, bool) {
	fields := strings.Split(cursor.Nonce, ":")
	if len(fields) != 3 {
		return checksum{}, false
	}
	count, countErr := strconv.ParseInt(fields[1], 10, 64)
	xor, xorErr := hex.DecodeString(fields[2])
	if countErr != nil || xorErr != nil || len(xor) != sha256.Size {
		return checksum{}, false
	}
	return checksum{count, hash(xor)}, true
}

// readObjects passes all objects to each, and then fails with [ErrIncomplete]
// unless they are those of the head. It returns their checksum.
func readObjects(ctx context.Context, tx *sql.Tx, head Cursor, each func(Object) error) (checksum, error) {
	want, recorded := checksumAt(head)
	var logged replayedLog
	if !recorded {
		var err error
		logged, err = replayLog(ctx, tx)
		if err != nil {
			return checksum{}, err
		}
		want = logged.checksum()
	}
	rows, err := tx.QueryContext(ctx, `SELECT kind, key, value FROM postern_objects`)
	if err != nil {
		return checksum{}, err
	}
	var all, compared checksum
	err = scanObjects(rows, func(object Object) error {
		sum := hashOf(object)
		all.toggle(sum, 1)
		if recorded || logged.covers(object) {
			compared.toggle(sum, 1)
		}
		return each(object)
	})
	if err == nil && compared != want {
		err = mismatch(head, compared.count, want.count)
	}
	return all, err
}

func mismatch(head Cursor, found, want int64) error {
	return fmt.Errorf("%w: its objects are not those of revision %d (%d found, %d expected)", ErrIncomplete, head.Revision, found, want)
}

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
func checksumBeforeWrite(ctx context.Context, tx *sql.Tx, head Cursor) (checksum, error) {
	sum, recorded := checksumAt(head)
	if !recorded {
		return readObjects(ctx, tx, head, func(Object) error { return nil })
	}
	// A restore of the data alone fills the log first, and would bring back what this write deletes.
	var one int
	err := tx.QueryRowContext(ctx, `SELECT 1 FROM postern_objects LIMIT 1`).Scan(&one)
	if !errors.Is(err, sql.ErrNoRows) {
		return sum, err
	}
	if sum.count > 0 {
		return sum, mismatch(head, 0, sum.count)
	}
	return sum, nil
}

// replayedLog is what the log says of the objects. It is the proof for a
// revision that has no checksum.
type replayedLog struct {
	// latest has the hash of each object that the log names, under the hash of
	// its kind and key. That of a deleted object is zero.
	latest map[hash]hash
	// fromStart is set if the log reaches back to the empty store, and so names every object.
	fromStart bool
}

func nameHash(object Object) hash { return hashOf(Object{Kind: object.Kind, Key: object.Key}) }

func (l replayedLog) covers(object Object) bool {
	_, named := l.latest[nameHash(object)]
	return named || l.fromStart
}

func (l replayedLog) checksum() checksum {
	var sum checksum
	for _, object := range l.latest {
		if object != (hash{}) {
			sum.toggle(object, 1)
		}
	}
	return sum
}

func replayLog(ctx context.Context, tx *sql.Tx) (replayedLog, error) {
	log := replayedLog{latest: map[hash]hash{}}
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
			var sum hash
			if object.Value != nil {
				sum = hashOf(object)
			}
			log.latest[nameHash(object)] = sum
		}
	}
	return log, rows.Err()
}
