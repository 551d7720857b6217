package casbin

import (
	"encoding/json"
	"fmt"
	"strings"
)

// Dialect is a kind of database. The zero Dialect is none.
type Dialect int

// The dialects.
const (
	// PostgreSQL, from version 12, has the placeholders $1, $2 and so on.
	PostgreSQL Dialect = iota + 1
	// SQLite, from version 3.38, has the placeholder ?.
	SQLite
)

// text returns a column in the form that compares byte for byte.
func (w *sqlWriter) text(key string) string {
	if w.Dialect == SQLite {
		return "CAST(" + w.column(key) + " AS TEXT) COLLATE BINARY"
	}
	return "CAST(" + w.column(key) + ` AS text) COLLATE "C"`
}

// rows returns a query for the tuples, which travel as one JSON parameter.
// PostgreSQL cannot see how many there are, so its planner always hashes them.
func (w *sqlWriter) rows(tuples [][]string) string {
	fields := make([]string, len(tuples[0]))
	for i := range fields {
		fields[i] = fmt.Sprint("value ->> ", i)
	}
	elements := "jsonb_array_elements"
	if w.Dialect == SQLite {
		elements = "json_each"
	}
	return fmt.Sprintf("SELECT %s FROM %s(%s)", strings.Join(fields, ", "), elements, w.bind(asJSON(tuples)))
}

// indexable returns a test that an index on the column can serve. It holds when
// the column's text is one of the values, and under some collations more often.
func (w *sqlWriter) indexable(key string, values []string) string {
	switch {
	case w.Dialect == SQLite:
		// Any column can hold numbers and blobs, which do not equal their text.
		return w.column(key) + " IN (SELECT CASE column1 WHEN 1 THEN value WHEN 2 THEN CAST(value AS NUMERIC) ELSE CAST(value AS BLOB) END" +
			" FROM json_each(" + w.bind(asJSON(values)) + ") CROSS JOIN (VALUES (1), (2), (3)))"
	case len(values) <= maxListed:
		return "CAST(" + w.column(key) + " AS text) = ANY (" + w.bind(asArray(values)) + ")"
	default:
		return "CAST(" + w.column(key) + " AS text) IN (SELECT jsonb_array_elements_text(" + w.bind(asJSON(values)) + "))"
	}
}

// bind adds a parameter and returns its placeholder.
func (w *sqlWriter) bind(value string) string {
	w.args = append(w.args, value)
	if w.Dialect == SQLite {
		return "?"
	}
	return fmt.Sprint("$", max(w.FirstParameter, 1)+len(w.args)-1)
}

func asJSON[T string | []string](values []T) string {
	text, _ := json.Marshal(values) //nolint:errchkjson // Strings always encode.
	return string(text)
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// asArray writes PostgreSQL's text form of an array, which every driver can send.
func asArray(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = `"` + arrayEscaper.Replace(value) + `"`
	}
	return "{" + strings.Join(quoted, ",") + "}"
}
