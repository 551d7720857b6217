package cli

import (
	"context"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// incompleteMarker is appended to an incomplete YAML export. It is not valid YAML, so a pipe into `apply --prune` does no harm.
const incompleteMarker = "\n@ the export failed here, and is incomplete\n"

type exportCommand struct {
	serverFlags

	Kind   []string `env:"-"     help:"Export only this kind. Repeatable." placeholder:"KIND" sep:"none"`
	Output string   `default:"-" env:"-" help:"File to write, or - for standard output. It is replaced only by a whole export. A name in .json implies --json." placeholder:"FILE" short:"o"`
	jsonFlag
}

func (*exportCommand) Help() string {
	return `The export holds every object that you may read, as of one revision. The same objects give the same bytes.

Examples:

  postern export --output backup.yaml
  postern export --kind abac.namespace --kind abac.attribute --json` + kindsHelp()
}

func (c *exportCommand) Run(ctx context.Context, terminal *Terminal) error {
	client, err := c.policyClient()
	if err != nil {
		return err
	}
	export := c.exportYAML
	if c.JSON || source.HasExtension(c.Output, ".json") {
		export = c.exportJSON
	}
	var revision uint64
	err = writeOutput(terminal, c.Output, func(out io.Writer) (err error) {
		revision, err = export(ctx, client, out)
		return err
	})
	if err == nil {
		terminal.notef("exported revision %d", revision)
	}
	return err
}

// exportYAML writes each part as a document of its own, as it arrives.
func (c *exportCommand) exportYAML(ctx context.Context, client posternv1connect.PolicyServiceClient, out io.Writer) (uint64, error) {
	started := false
	revision, err := c.receive(ctx, client, func(part *posternv1.Bundle) error {
		if started {
			if _, err := io.WriteString(out, "---\n"); err != nil {
				return err
			}
		}
		started = true
		return writeBundle(out, yamlproto.Encode, part)
	})
	if err != nil && started {
		_, _ = io.WriteString(out, incompleteMarker) // The first failure is the one to report.
	}
	return revision, err
}

// exportJSON joins the parts first, since a JSON file is one document.
func (c *exportCommand) exportJSON(ctx context.Context, client posternv1connect.PolicyServiceClient, out io.Writer) (uint64, error) {
	whole := new(posternv1.Bundle)
	revision, err := c.receive(ctx, client, func(part *posternv1.Bundle) error {
		for _, draft := range bundle.Drafts(part) {
			draft.Kind.Add(whole, draft.Message)
		}
		return checkReply(part)
	})
	if err != nil {
		return 0, err
	}
	return revision, writeBundle(out, yamlproto.EncodeJSON, whole)
}

// receive passes on each part of an export, and returns their revision.
func (c *exportCommand) receive(ctx context.Context, client posternv1connect.PolicyServiceClient, each func(*posternv1.Bundle) error) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, bulkTimeout)
	defer cancel()
	stream, err := client.Export(ctx, &posternv1.ExportRequest{Kinds: c.Kind})
	if err != nil {
		return 0, c.failure(err)
	}
	defer stream.Close()
	var last *posternv1.ExportResponse
	for stream.Receive() {
		last = stream.Msg()
		if err := each(last.GetBundle()); err != nil {
			cancel() // Otherwise closing the stream would read the rest.
			return 0, err
		}
	}
	switch {
	case stream.Err() != nil:
		return 0, c.failure(stream.Err())
	case last == nil:
		return 0, c.failure(errors.New("the export ended before its first part"))
	default:
		return last.GetRevision(), nil
	}
}

func writeBundle(out io.Writer, encode func(proto.Message) ([]byte, error), objects *posternv1.Bundle) error {
	if err := checkReply(objects); err != nil {
		return err
	}
	data, err := encode(objects)
	if err != nil {
		return err
	}
	if _, err := out.Write(data); err != nil {
		return fmt.Errorf("cannot write the objects: %w", err)
	}
	return nil
}
