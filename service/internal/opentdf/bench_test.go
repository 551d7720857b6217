package opentdf_test

import (
	"fmt"
	"testing"

	"github.com/postern-authz/postern/gen/policy/subjectmapping"
	"github.com/postern-authz/postern/gen/policy/subjectmapping/subjectmappingconnect"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func BenchmarkWriteAmongManyObjects(b *testing.B) {
	large, small := mappingWriter(b, 100_000), mappingWriter(b, 1000)
	testkit.AtMost(b, "100k/1k", testkit.Ratio(large, small), 3)
}

// mappingWriter returns a function that creates a mapping beside many that share its value and its set.
func mappingWriter(b *testing.B, mappings int) func() {
	b.Helper()
	server := servertest.Start(b, nil, servertest.WithStore(servertest.NewSQLite(b)))
	const valueID, setID = "00000000-0000-4000-8000-000000000001", "00000000-0000-4000-8000-000000000002"
	server.Apply(b, `abac:
  namespaces: [{name: hr.io}]
  attributes: [{namespace: hr.io, name: level, rule: ANY_OF, values: [high], value_metadata: {high: {id: `+valueID+`}}}]
  condition_sets: [{name: set, when: [{all: [{selector: .team, in: [red]}]}], metadata: {id: `+setID+`}}]`)
	for start := 0; start < mappings; start += 1000 {
		batch := new(posternv1.Abac)
		for i := range 1000 {
			batch.SubjectMappings = append(batch.SubjectMappings, &posternv1.SubjectMapping{
				Name: fmt.Sprint("m", start+i), Value: "https://" + high, Actions: []string{"read"}, ConditionSet: "set",
			})
		}
		if _, err := server.Policy(b, "admin").Apply(b.Context(), &posternv1.ApplyRequest{Bundle: &posternv1.Bundle{Abac: batch}}); err != nil {
			b.Fatal(err)
		}
	}
	client := subjectmappingconnect.NewSubjectMappingServiceClient(server.As(b, "admin"), server.URL)
	request := servertest.Parse[subjectmapping.CreateSubjectMappingRequest](b, fmt.Sprintf(
		"{'attributeValueId': %q, 'existingSubjectConditionSetId': %q, 'actions': [{'id': %q}, {'name': 'sign'}]}", valueID, setID, abac.ActionID("hr.io", "read")))
	return func() {
		if _, err := client.CreateSubjectMapping(b.Context(), request); err != nil {
			b.Fatal(err)
		}
	}
}
