package casbin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/model"
	"github.com/casbin/casbin/v2/persist"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"
)

// adapterName is the file name in the positions of an adapter's rows.
const adapterName = "adapter"

// maxAdapterFields is the longest row that is looked for. Casbin's tables hold six.
const maxAdapterFields = 8

// FromAdapter is [Parse] for the rows of a Casbin adapter, which like a file
// holds one kind of rule. A position such as "adapter/p:3" is the third p row
// that the adapter gave. To pick up changes, call it again and use a [Holder].
//
// The adapter is asked to load several times, and never to write: Casbin takes
// only rows of the length that it expects, and many adapters hide its refusals.
// A row that an adapter skips by itself cannot be seen.
func FromAdapter(adapter persist.Adapter, options ...Option) (*Policy, error) {
	if adapter == nil {
		return nil, errors.New("the adapter is nil")
	}
	if text, ok := adapter.(*stringadapter.Adapter); ok && text != nil {
		// It skips every line that it cannot split.
		return Parse([]File{{Name: adapterName, Data: []byte(text.Line)}}, options...)
	}
	p, err := newParser(nil, options)
	if err != nil {
		return nil, err
	}
	lengths := []int{resourceRuleCells - 1, pathRuleCells - 1}
	if p.custom != nil {
		lengths = []int{len(p.custom.Fields)}
	}
	rows, err := readAdapter(adapter, lengths)
	if err != nil {
		return nil, err
	}
	for _, kind := range slices.Sorted(maps.Keys(rows)) {
		p.parseRows(kind, rows[kind])
	}
	return p.finish()
}

// adapterRows holds an adapter's rows by their type, such as "p".
type adapterRows map[string][][]string

// readAdapter returns all of an adapter's rows, trying the likely lengths of a rule first.
func readAdapter(adapter persist.Adapter, likely []int) (adapterRows, error) {
	lengths := slices.Clone(likely)
	for length := maxAdapterFields; length >= 0; length-- {
		if !slices.Contains(likely, length) {
			lengths = append(lengths, length)
		}
	}
	var all adapterRows
	var sizeErr error
	mostRows := -1
	for _, length := range lengths {
		rows, err := loadRows(adapter, length)
		switch {
		case err == nil && sizeErr != nil:
			return rows, nil //nolint:nilerr // This adapter returns Casbin's size errors, so it skipped no row.
		case err == nil:
			all = all.merged(rows, length)
		case !strings.Contains(err.Error(), "invalid policy rule size"):
			return nil, fmt.Errorf("read the adapter: %w", err)
		case all != nil:
			return all, nil // As above, and an earlier length was right.
		case len(rows["p"]) > mostRows:
			sizeErr, mostRows = err, len(rows["p"])
		}
	}
	if sizeErr != nil {
		return nil, fmt.Errorf("the adapter's p rows must all have the same number of fields: %w", sizeErr)
	}
	return all, nil
}

// merged adds the rules that only a load with this length could see.
func (all adapterRows) merged(rows adapterRows, length int) adapterRows {
	if len(all["p"]) == 0 && len(all["p2"]) == 0 {
		return rows // Rules and links then come from the same load.
	}
	for _, kind := range []string{"p", "p2"} {
		hasLength := func(row []string) bool { return len(row) == length }
		if !slices.ContainsFunc(all[kind], hasLength) {
			all[kind] = append(all[kind], slices.DeleteFunc(rows[kind], func(row []string) bool { return !hasLength(row) })...)
		}
	}
	return all
}

// loadRows has the adapter fill a model whose rules have length fields. The
// model takes links of any length, and the types that rows have by mistake.
func loadRows(adapter persist.Adapter, length int) (rows adapterRows, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			rows, err = nil, fmt.Errorf("it panicked, perhaps at an empty row or an unknown type: %v", cause)
		}
	}()
	target := model.NewModel()
	for kind := range strings.FieldsSeq("p p2 P g g2 g3 g4 g5 g6 g7 g8 g9 G") {
		target.AddDef(kind[:1], kind, "_")
		target[kind[:1]][kind].Tokens = nil
	}
	target["p"]["p"].Tokens, target["p"]["p2"].Tokens = make([]string, length), make([]string, length)
	err = adapter.LoadPolicy(target)
	rows = adapterRows{}
	for _, section := range target {
		for kind, assertion := range section {
			rows[kind] = append(rows[kind], assertion.Policy...)
		}
	}
	return rows, err
}
