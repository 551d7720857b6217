package storefile

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// tupleSource is a store or a test.
type tupleSource interface {
	proto.Message
	GetTuples() []*posternv1.RelationStoreFile_Tuple
	GetTupleFile() string
	GetTupleFiles() []string
}

// tupleReader collects tuples. It ignores repeats, which are common across OpenFGA's files.
type tupleReader struct {
	problems *source.Problems
	drafts   []catalog.Draft
	seen     map[relations.Tuple]bool
}

func (r *runner) tuples(owner tupleSource) []catalog.Draft {
	reader := tupleReader{problems: &r.problems, seen: map[relations.Tuple]bool{}}
	for _, tuple := range owner.GetTuples() {
		reader.addMessage(r.locator.Locate(tuple, ""), tuple)
	}
	readFile := func(field, name string) {
		if file, ok := r.readNamed(owner, field, name); ok {
			r.problems.AddError(reader.read(file))
		}
	}
	if owner.GetTupleFile() != "" {
		readFile("tuple_file", owner.GetTupleFile())
	}
	for i, name := range owner.GetTupleFiles() {
		readFile(fmt.Sprintf("tuple_files[%d]", i), name)
	}
	return reader.drafts
}

func (r *tupleReader) addMessage(at source.Position, tuple *posternv1.RelationStoreFile_Tuple) {
	r.add(at, relations.Tuple{Object: tuple.GetObject(), Relation: tuple.GetRelation(), Subject: tuple.GetUser()}, len(tuple.GetCondition().GetFields()) > 0)
}

func (r *tupleReader) add(at source.Position, tuple relations.Tuple, hasCondition bool) {
	switch err := tuple.Check(); {
	case hasCondition:
		r.problems.Addf(at, "conditions are not supported, and this tuple has one")
	case err != nil:
		r.problems.Addf(at, "%v", err)
	case !r.seen[tuple]:
		r.seen[tuple] = true
		r.drafts = append(r.drafts, catalog.Draft{Kind: relations.TupleKind, Message: tuple.Message(), Locate: func(string) source.Position { return at }})
	}
}

func (r *tupleReader) read(file source.File) error {
	switch {
	case source.HasExtension(file.Name, ".yaml", ".yml", ".json"):
		return r.readList(file)
	case source.HasExtension(file.Name, ".jsonl"):
		return r.readLines(file)
	case source.HasExtension(file.Name, ".csv"):
		return r.readCSV(file)
	default:
		return source.Errorf(source.Position{File: file.Name}, "a file of tuples is *.yaml, *.yml, *.json, *.jsonl or *.csv")
	}
}

func (r *tupleReader) readList(file source.File) error {
	lists, locator, err := yamlproto.Decode(file, func() *structpb.ListValue { return new(structpb.ListValue) })
	for _, list := range lists {
		for i, item := range list.GetValues() {
			at, fields := locator.Locate(list, fmt.Sprintf("[%d]", i)), item.GetStructValue().GetFields()
			unknown := slices.DeleteFunc(slices.Sorted(maps.Keys(fields)), func(key string) bool {
				return slices.Contains([]string{"user", "relation", "object", "condition"}, key)
			})
			if len(unknown) > 0 || fields == nil {
				r.problems.Addf(at, `a tuple is a mapping with just the keys "user", "relation" and "object"; this has %.100q`, unknown)
				continue
			}
			tuple := relations.Tuple{Object: fields["object"].GetStringValue(), Relation: fields["relation"].GetStringValue(), Subject: fields["user"].GetStringValue()}
			r.add(at, tuple, fields["condition"].AsInterface() != nil)
		}
	}
	return err
}

func (r *tupleReader) readLines(file source.File) error {
	text, err := source.Text(file)
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		at := source.Position{File: file.Name, Line: i + 1}
		tuples, _, err := yamlproto.Decode(source.File{Name: ".json", Data: []byte(line)},
			func() *posternv1.RelationStoreFile_Tuple { return new(posternv1.RelationStoreFile_Tuple) })
		var problems source.Problems
		problems.AddError(err)
		for _, problem := range problems {
			r.problems.Addf(at, "%s", problem.Message)
		}
		for _, tuple := range tuples {
			r.addMessage(at, tuple)
		}
	}
	return err
}

var (
	requiredColumns = []string{"user_type", "user_id", "relation", "object_type", "object_id"}
	optionalColumns = []string{"user_relation", "condition_name", "condition_context"}
)

func (r *tupleReader) readCSV(file source.File) error {
	text, err := source.Text(file)
	if err != nil {
		return err
	}
	rows := csv.NewReader(strings.NewReader(text))
	rows.TrimLeadingSpace, rows.FieldsPerRecord = true, -1
	var header []string
	for {
		row, err := rows.Read()
		if malformed, ok := errors.AsType[*csv.ParseError](err); ok {
			return source.Errorf(source.Position{File: file.Name, Line: malformed.StartLine}, "not valid CSV: %v", malformed.Err)
		} else if errors.Is(err, io.EOF) {
			return nil
		}
		for i := range row {
			row[i] = strings.TrimSpace(row[i])
		}
		line, _ := rows.FieldPos(0)
		switch at := (source.Position{File: file.Name, Line: line}); {
		case strings.Join(row, "") == "":
		case header != nil:
			r.addRow(at, header, row)
		default:
			names := strings.ToLower(strings.Join(row, ","))
			header = strings.Split(strings.TrimRight(names, ","), ",")
			if !isHeader(header) {
				return source.Errorf(at, "the first row must name the columns, separated by commas: %s, and optionally %s",
					strings.Join(requiredColumns, ", "), strings.Join(optionalColumns, ", "))
			}
		}
	}
}

func isHeader(names []string) bool {
	known := 0
	for _, column := range slices.Concat(requiredColumns, optionalColumns) {
		if slices.Contains(names, column) {
			known++
		} else if slices.Contains(requiredColumns, column) {
			return false
		}
	}
	return known == len(names)
}

func (r *tupleReader) addRow(at source.Position, header, row []string) {
	if len(row) > len(header) && strings.Join(row[len(header):], "") != "" {
		r.problems.Addf(at, "the row has %d cells, but there are %d columns", len(row), len(header))
		return
	}
	cell := func(column string) string {
		if i := slices.Index(header, column); i >= 0 && i < len(row) {
			return row[i]
		}
		return ""
	}
	tuple := relations.Tuple{Object: cell("object_type") + ":" + cell("object_id"), Relation: cell("relation"), Subject: cell("user_type") + ":" + cell("user_id")}
	if relation := cell("user_relation"); relation != "" {
		tuple.Subject += "#" + relation
	}
	r.add(at, tuple, cell("condition_name")+cell("condition_context") != "")
}
