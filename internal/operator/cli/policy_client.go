package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// bulkTimeout is as long as a server gives a stream and then its write.
const bulkTimeout = 15 * time.Minute

func (f *serverFlags) policyClient() (posternv1connect.PolicyServiceClient, error) {
	if f.Server == "" {
		return nil, errors.New("name the server with --server or POSTERN_SERVER, such as http://" + defaultDevAddress)
	}
	httpClient, err := f.client()
	if err != nil {
		return nil, err
	}
	return posternv1connect.NewPolicyServiceClient(httpClient, f.Server), nil
}

// failure reports a failed call line by line, so that the server's text is escaped.
func (f *serverFlags) failure(err error) error {
	var problems source.Problems
	for line := range strings.SplitSeq(fmt.Sprintf("postern: %s: %v", f.Server, err), "\n") {
		problems = append(problems, source.Problem{Message: line})
	}
	return &source.Error{Problems: problems}
}

// checkReply refuses objects that could not be written out whole.
func checkReply(objects proto.Message) error {
	if err := bundle.CheckKnown(objects); err != nil {
		return fmt.Errorf("%w; use a postern as new as the server", err)
	}
	return nil
}

// kindsHelp lists the kinds, for the end of a command's help.
func kindsHelp() string {
	names := make([]string, len(models.Kinds))
	for i, kind := range models.Kinds {
		names[i] = kind.Name
	}
	return "\n\nThe kinds are " + strings.Join(names, ", ") + "."
}
