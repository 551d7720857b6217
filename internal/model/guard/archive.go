package guard

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// KeptVersions is how many versions of a set are kept, the live one included.
const KeptVersions = 20

// Archive returns the live version of a set as an earlier one. Those are
// compressed, since every replica holds them in memory and hardly ever reads them.
func Archive(set *posternv1.RuleSet) (*posternv1.ArchivedRuleSet, error) {
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(set.GetLive())
	if err != nil {
		return nil, err
	}
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	_, err = writer.Write(encoded)
	if err := errors.Join(err, writer.Close()); err != nil {
		return nil, err
	}
	return &posternv1.ArchivedRuleSet{RuleSet: set.GetName(), Version: set.GetLiveVersion(), Files: bytes.Clone(compressed.Bytes())}, nil
}

// Unarchive returns the files of an earlier version. It does not compile them.
func Unarchive(archived *posternv1.ArchivedRuleSet) (*posternv1.RuleFiles, error) {
	reader, err := gzip.NewReader(bytes.NewReader(archived.GetFiles()))
	if err != nil {
		return nil, fmt.Errorf("the version's files are damaged: %w", err)
	}
	encoded, err := io.ReadAll(io.LimitReader(reader, ruleset.MaxEncodedBytes+1))
	if err != nil {
		return nil, fmt.Errorf("the version's files are damaged: %w", err)
	}
	if len(encoded) > ruleset.MaxEncodedBytes {
		return nil, fmt.Errorf("the version's files are past the limit of %d bytes in a rule set", ruleset.MaxBytes)
	}
	files := new(posternv1.RuleFiles)
	if err := proto.Unmarshal(encoded, files); err != nil {
		return nil, fmt.Errorf("the version's files are damaged: %w", err)
	}
	// A rollback would store such a field, and no replica opens a store that has one.
	if hasUnknownField(files) || slices.ContainsFunc(files.GetFiles(), hasUnknownField) {
		return nil, errors.New("the version's files have a field that this release does not know")
	}
	if err := ruleset.Check(files); err != nil {
		return nil, err
	}
	if ruleset.Checksum(files) != archived.GetVersion().GetChecksum() {
		return nil, errors.New("the version's files do not have its checksum")
	}
	return files, nil
}

func hasUnknownField[M proto.Message](message M) bool {
	return len(message.ProtoReflect().GetUnknown()) > 0
}

// Archived returns the earlier versions of a set, from the latest back.
func Archived(objects catalog.Catalog, name string) []*posternv1.ArchivedRuleSet {
	var versions []*posternv1.ArchivedRuleSet
	for id := range objects.Dependents(catalog.Symbol{Noun: ruleSetNoun, Name: name}) {
		object, _ := objects.Get(id)
		if archived, ok := object.(*posternv1.ArchivedRuleSet); ok {
			versions = append(versions, archived)
		}
	}
	slices.SortFunc(versions, func(a, b *posternv1.ArchivedRuleSet) int {
		return cmp.Compare(b.GetVersion().GetNumber(), a.GetVersion().GetNumber())
	})
	return versions
}
