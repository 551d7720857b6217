package evaluation

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/snapshot"
)

// FuzzBody holds a body to meaning what encoding/json, and so a gateway in front, takes it to mean.
func FuzzBody(f *testing.F) {
	f.Add(`{"subject": {"type": "user", "id": "a", "properties": {"n": [1e2, -0.5]}}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "\u00e9"}}`)
	f.Add("\ufeff {\"subject\": {\"type\": \"user:a\", \"id\": 1}, \"context\": {\"a\": [[[[[]]]]]}, \"action\": null}")
	f.Add(`{"action": {"name": "a", "name": "b"}, "resource": [1,]}`)
	bounds := limits.Limits{Nesting: 4}
	f.Fuzz(func(t *testing.T, text string) {
		body, err := parseBody([]byte(text), bounds)
		if err != nil {
			if connect.CodeOf(err) != connect.CodeInvalidArgument || len(err.Error()) > 1000 {
				t.Fatalf("got %v", err)
			}
			return
		}
		var want map[string]any
		if err := json.Unmarshal([]byte(strings.TrimPrefix(text, "\ufeff")), &want); err != nil || !reflect.DeepEqual(body.AsMap(), want) {
			t.Fatalf("got %v, want %v, %v", body, want, err)
		}
		d := decoder{limits: bounds}
		read := d.evaluation(object{Struct: body})
		d.requireReference("subject", read.subject)
		if d.fault != nil {
			return
		}
		subject, _ := want["subject"].(map[string]any)
		read.subject.properties = nil
		principal, _ := read.subject.entity(nil).(engine.Principal)
		if kind, id, _ := strings.Cut(string(principal), ":"); subject["type"] != kind || subject["id"] != id {
			t.Fatalf("the subject %v is read as %s:%s", subject, kind, id)
		}
	})
}

// FuzzSearchToken holds a token to continuing its own search, at the place and the size that it was given out for.
func FuzzSearchToken(f *testing.F) {
	f.Add(uint16(1), "a", "", uint8(0))
	f.Add(uint16(2), "user:a.b", "1", uint8(0))
	f.Add(uint16(3), "\xff", ".", uint8(9))
	open := func(member map[string]*structpb.Value) (page, paging.Cursor, error) {
		var d decoder
		body := &structpb.Struct{Fields: map[string]*structpb.Value{"page": structpb.NewStructValue(&structpb.Struct{Fields: member})}}
		read := d.page(object{Struct: body}, nil)
		if d.fault != nil {
			return read, paging.Cursor{}, d.fault
		}
		cursor, err := read.Open("question")
		return read, cursor, err
	}
	f.Fuzz(func(t *testing.T, limit uint16, key, damage string, place uint8) {
		first, cursor, err := open(map[string]*structpb.Value{"limit": structpb.NewNumberValue(float64(limit))})
		if err != nil {
			t.Fatal(err)
		}
		key += "k"
		names, next := paging.Take(cursor, slices.Values(slices.Repeat([]string{key}, first.Size+1)), func(name string) string { return name })
		token := first.after(engine.Listing{Listing: snapshot.Listing{Names: names, NextToken: next}}).NextToken
		at := int(place) % (len(token) + 1)
		second, cursor, err := open(map[string]*structpb.Value{"token": structpb.NewStringValue(token[:at] + damage + token[at:])})
		if err != nil && damage == "" || err == nil && (cursor.After != key || second.Size != first.Size || second.limit != first.limit) {
			t.Fatalf("%q with %q at %d gives %+v after %q, %v", token, damage, at, second, cursor.After, err)
		}
	})
}
