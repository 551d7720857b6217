package admin

import (
	"cmp"
	"maps"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// fillMetadata fills in the metadata of a checked object that replaces before, which
// may be nil. A part that exists keeps its id and times, so applying a file twice
// changes nothing. A new part keeps what it is given, so an export loses nothing.
func fillMetadata(before, after proto.Message, now *timestamppb.Timestamp) {
	parts := abac.Parts(after)
	if len(parts) == 0 {
		return
	}
	old := metadataByName(abac.Parts(before))
	// A part that is renamed keeps its id, so a new part with the old name must not inherit it.
	given := map[string]bool{}
	for _, part := range parts {
		given[part.Metadata.GetId()] = true
	}
	for i, part := range parts {
		was, id := old[part.Name], part.Metadata.GetId()
		if (id == "" && given[was.GetId()]) || (id != "" && id != was.GetId()) {
			was = nil
		}
		metadata := &posternv1.Metadata{
			Id:        cmp.Or(id, was.GetId()),
			Labels:    part.Metadata.GetLabels(),
			CreatedAt: cmp.Or(was.GetCreatedAt(), part.Metadata.GetCreatedAt(), now),
			UpdatedAt: cmp.Or(was.GetUpdatedAt(), part.Metadata.GetUpdatedAt(), now),
		}
		if metadata.GetId() == "" {
			metadata.Id = uuid.NewString()
		}
		if was != nil && (!sameIDAndLabels(was, metadata) || part.Metadata.GetUpdatedAt() == now) {
			metadata.UpdatedAt = now
		}
		part.Set(metadata)
		parts[i].Metadata = metadata
	}
	if before != nil && !proto.Equal(before, after) {
		parts[0].Metadata.UpdatedAt = now
	}
}

func metadataByName(parts []catalog.Part) map[string]*posternv1.Metadata {
	byName := make(map[string]*posternv1.Metadata, len(parts))
	for _, part := range parts {
		byName[part.Name] = part.Metadata
	}
	return byName
}

func sameIDAndLabels(a, b *posternv1.Metadata) bool {
	return a.GetId() == b.GetId() && maps.Equal(a.GetLabels(), b.GetLabels())
}
