package store

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// readLog returns the entries after a cursor. One query, and so one snapshot,
// reads both them and the cursor's own nonce.
func readLog(ctx context.Context, db querier, dialect dialect, after Cursor) ([]Entry, error) {
	if after.Revision > math.MaxInt64 {
		return nil, ErrLost
	}
	rows, err := db.QueryContext(ctx, `
		SELECT revision, nonce, CASE WHEN revision > $1 THEN objects END, `+dialect.stateColumns()+`
		FROM postern_log WHERE revision >= $1 ORDER BY revision, part`, int64(after.Revision))
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var entries []Entry
	found, last := false, after
	for rows.Next() {
		var at Cursor
		var part sql.RawBytes
		var state serverState
		err := rows.Scan(&at.Revision, &at.Nonce, &part, &state.readOnly, &state.restoring)
		if err := cmp.Or(err, state.err()); err != nil {
			return nil, err
		}
		switch {
		case at == after:
			found = true
			continue
		case at == last: // a further part of the same entry
		case found && at.Revision == last.Revision+1:
			entries, last = append(entries, Entry{Cursor: at}), at
		default:
			return nil, ErrLost
		}
		entry := &entries[len(entries)-1]
		entry.Objects, err = decode(entry.Objects, part)
		if err != nil {
			return nil, fmt.Errorf("revision %d: %w", at.Revision, err)
		}
	}
	if err := rows.Err(); err != nil {
		return nil, err
	}
	if !found {
		return nil, ErrLost
	}
	// A restore of the data alone may commit the parts of an entry one by one.
	for _, entry := range entries {
		if stated, recorded := manifestAt(entry.Cursor); recorded && stated.logged != len(entry.Objects) {
			return nil, fmt.Errorf("%w: the log has %d of the %d changes of revision %d", ErrIncomplete, len(entry.Objects), stated.logged, entry.Revision)
		}
	}
	return entries, nil
}

// appendLog adds an entry, and returns its size in bytes.
func appendLog(ctx context.Context, tx *sql.Tx, entry Entry) (int, error) {
	const insert = `INSERT INTO postern_log (revision, part, nonce, objects) VALUES ($1, $2, $3, $4)`
	part, size := 0, 0
	for chunk := range chunks(entry.Objects) {
		data := encode(chunk)
		if _, err := tx.ExecContext(ctx, insert, entry.Revision, part, entry.Nonce, data); err != nil {
			return 0, err
		}
		part++
		size += len(data)
	}
	return size, nil
}

// chunks splits objects into runs of about a mebibyte, so that a statement
// neither carries a single row nor nears a database's limits.
func chunks(objects []Object) iter.Seq[[]Object] {
	const chunkSize, overhead = 1 << 20, 16
	return func(yield func([]Object) bool) {
		start, size := 0, 0
		for i, object := range objects {
			size += overhead + len(object.Kind) + len(object.Key) + len(object.Value)
			if size < chunkSize && i < len(objects)-1 {
				continue
			}
			if !yield(objects[start : i+1]) {
				return
			}
			start, size = i+1, 0
		}
	}
}

// In the log an object is one of these bytes, then its kind, key and value,
// each after its length as a varint.
const (
	logDelete = 0
	logPut    = 1
)

var errDamaged = errors.New("the log is damaged")

func encode(objects []Object) []byte {
	var data []byte
	for _, object := range objects {
		operation := byte(logPut)
		if object.Value == nil {
			operation = logDelete
		}
		data = append(data, operation)
		data = protowire.AppendString(data, object.Kind)
		data = protowire.AppendString(data, object.Key)
		data = protowire.AppendBytes(data, object.Value)
	}
	return data
}

// decode appends the objects in data to objects. They share no memory with it.
func decode(objects []Object, data []byte) ([]Object, error) {
	for len(data) > 0 {
		operation := data[0]
		data = data[1:]
		var fields [3][]byte
		for i := range fields {
			field, n := protowire.ConsumeBytes(data)
			if n < 0 {
				return nil, errDamaged
			}
			fields[i], data = field, data[n:]
		}
		object := Object{Kind: string(fields[0]), Key: string(fields[1])}
		switch operation {
		case logPut:
			object.Value = bytes.Clone(fields[2])
		case logDelete:
		default:
			return nil, errDamaged
		}
		objects = append(objects, object)
	}
	return objects, nil
}
