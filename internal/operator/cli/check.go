package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

const callTimeout = 30 * time.Second

type checkCommand struct {
	Policy string `help:"Policy folder, or CSV file, to ask." placeholder:"DIR"`
	serverFlags

	Subject string   `env:"-" help:"Whom the question is about."        placeholder:"TYPE:ID" required:""`
	Role    []string `env:"-" help:"A role to assume. Repeatable."      placeholder:"ROLE"    sep:"none"`
	Claims  string   `env:"-" help:"Claims to assume, as a JSON object." placeholder:"JSON"`
	Action  string   `env:"-" help:"What the subject wants to do. With --url, the HTTP method." aliases:"method" required:""`
	Context string   `env:"-" help:"Facts about the request, as a JSON object." placeholder:"JSON"`

	Type        string   `env:"-" group:"Resource" help:"Resource type, for guard rules."`
	Dim         []string `env:"-" group:"Resource" help:"A dimension of that type. Repeatable." placeholder:"KEY=VALUE" sep:"none"`
	RuleSet     string   `env:"-" group:"Resource" help:"The rule set that decides on that type. Default: the server's own rules." placeholder:"NAME"`
	Attribute   []string `env:"-" group:"Resource" help:"An attribute value. Repeatable."       placeholder:"FQN" sep:"none"`
	Registered  string   `env:"-" group:"Resource" help:"A registered resource value."          placeholder:"FQN"`
	FRN         string   `env:"-" group:"Resource" help:"An iam resource." name:"frn" placeholder:"FRN"`
	Object      string   `env:"-" group:"Resource" help:"A relations object. The action is a relation." placeholder:"TYPE:ID"`
	Tenant      string   `env:"-" group:"Resource" help:"The tenant of an application's resource." placeholder:"NAME"`
	Application string   `env:"-" group:"Resource" help:"The application that the resource must be in." placeholder:"NAME"`
	Resource    string   `env:"-" group:"Resource" help:"The resource's name. For an open type, give --type too." placeholder:"NAME"`
	Attributes  string   `env:"-" group:"Resource" help:"Its attributes, as a JSON object." placeholder:"JSON"`
	URL         string   `env:"-" group:"Resource" help:"A path or a URL, for the gateway's routes to resolve." placeholder:"URL"`
	Fulfil      []string `env:"-" group:"Resource" help:"An obligation value that can be carried out. Repeatable." placeholder:"FQN" sep:"none"`

	folderFlags
	mountFlag
	jsonFlag
}

func (*checkCommand) Help() string {
	return `Examples:

  postern check --policy policy --subject user:alice --action write --type docs.document --dim project=handbook
  postern check --server http://127.0.0.1:8080 --rule-set notes --subject user:alice --role editor --action write --type notes.note
  postern check --server http://127.0.0.1:8080 --subject user:alice --action read --attribute https://example.com/attr/team/value/platform
  postern check --policy policy --subject user:alice --method GET --url /projects/handbook/documents/7`
}

func (c *checkCommand) Run(ctx context.Context, terminal *Terminal) error {
	test, err := c.asTest()
	if err != nil {
		return err
	}
	result, err := c.ask(ctx, terminal, test)
	if err != nil {
		return err
	}
	if c.JSON {
		err = printJSON(terminal, result)
	} else {
		terminal.linef("%s (%s)", result.Decision, result.Reason)
		result.explain(terminal)
	}
	if err == nil && result.Decision != "allow" {
		return errNegativeResult
	}
	return err
}

func (c *checkCommand) ask(ctx context.Context, terminal *Terminal, test *posternv1.Test) (answer, error) {
	switch local, remote := folderOrServer(c.Policy, c.Server); {
	case local:
		snapshot, rules, err := c.loadRuleSet(terminal, c.Policy, c.RuleSet, c.mountFlag)
		if err != nil {
			return answer{}, err
		}
		verdict, err := decideTest(ctx, snapshot, test)
		got := answerOf(verdict, c.Policy)
		got.GuardDigest = rules.Digest()
		if c.URL != "" {
			match := matchOf(snapshot.Routes, test)
			rules, _ = guard.RulesOf(snapshot.Policies, match.Resource.RuleSet)
			got.Route, got.GuardDigest = describeMatch(match), rules.Digest()
		}
		return got, err
	case remote:
		if c.Model != "" && c.Model != os.Getenv("POSTERN_MODEL") {
			return answer{}, errors.New("a server decides by its own model; leave out --model, or ask --policy")
		}
		if c.URL != "" {
			return c.askServerByRoute(ctx, test)
		}
		return c.askServer(ctx, test)
	default:
		return answer{}, errors.New("give either --policy DIR or --server URL")
	}
}

// folderOrServer says which of --policy and --server is meant, if just one is.
// A flag takes precedence over an environment variable, even over that of the other flag.
func folderOrServer(policy, server string) (local, remote bool) {
	policyInherited, serverInherited := policy == os.Getenv("POSTERN_POLICY"), server == os.Getenv("POSTERN_SERVER")
	return policy != "" && (server == "" || (serverInherited && !policyInherited)),
		server != "" && (policy == "" || (policyInherited && !serverInherited))
}

// asTest returns the flags in the form of a test without an expectation.
func (c *checkCommand) asTest() (*posternv1.Test, error) {
	resource, resourceErr := c.resource()
	claims, claimsErr := parseObject("--claims", c.Claims)
	requestContext, contextErr := parseObject("--context", c.Context)
	subjectErr := directory.CheckPrincipal(c.Subject)
	if subjectErr != nil {
		subjectErr = fmt.Errorf("--subject: %w", subjectErr)
	}
	return &posternv1.Test{
		Subject: c.Subject, Roles: c.Role, Claims: claims, Action: c.Action,
		Resource: resource, Context: requestContext, FulfillableObligations: c.Fulfil,
	}, errors.Join(subjectErr, resourceErr, claimsErr, contextErr)
}

func (c *checkCommand) resource() (*posternv1.TestResource, error) {
	dimensions := map[string]string{}
	for _, dimension := range c.Dim {
		key, value, ok := strings.Cut(dimension, "=")
		if !ok || key == "" {
			return nil, fmt.Errorf("--dim %q is not KEY=VALUE", dimension)
		}
		if _, repeated := dimensions[key]; repeated {
			return nil, fmt.Errorf("--dim %s is given twice; a resource has one value for each key", key)
		}
		dimensions[key] = value
	}
	attributes, err := parseObject("--attributes", c.Attributes)
	if err != nil {
		return nil, err
	}
	resource := &posternv1.TestResource{
		Type: c.Type, Dimensions: dimensions, RuleSet: c.RuleSet, AttributeValues: c.Attribute, Registered: c.Registered,
		Frn: c.FRN, Object: c.Object, Tenant: c.Tenant, Application: c.Application, Name: c.Resource, Attributes: attributes, Url: c.URL,
	}
	if c.RuleSet != "" && (c.Type == "" || c.Tenant != "") {
		return nil, errors.New("--rule-set goes with --type, and any --dim")
	}
	if c.URL != "" && c.Context+strings.Join(c.Fulfil, "") != "" {
		return nil, errors.New("a gateway gives no context and fulfils no obligation; leave out --context and --fulfil")
	}
	if err := bundle.CheckResource(resource); err != nil {
		return nil, errors.New("name one resource: --type with any --dim, --attribute, --registered, --frn, --object, --url, or --tenant with --resource")
	}
	return resource, nil
}

func (c *checkCommand) askServerByRoute(ctx context.Context, test *posternv1.Test) (answer, error) {
	routes, err := c.routes(ctx)
	if _, isRefusal := errors.AsType[*connect.Error](err); isRefusal {
		return answer{}, c.failure(fmt.Errorf("reading gateway.route: %w", err))
	} else if err != nil {
		return answer{}, err
	}
	var got answer
	match := matchOf(routes, test)
	if match.Verdict != nil {
		got = answerOf(*match.Verdict, "")
	} else {
		got, err = c.askServer(ctx, routedTest(test, match))
	}
	got.Route = describeMatch(match)
	return got, err
}

func (c *checkCommand) askServer(ctx context.Context, test *posternv1.Test) (answer, error) {
	httpClient, err := c.client()
	if err != nil {
		return answer{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	client := authorizationv2connect.NewAuthorizationServiceClient(httpClient, c.Server)
	request := apiRequest(test)
	request.Explain = true
	response, err := client.GetDecision(ctx, request)
	if connect.CodeOf(err) == connect.CodePermissionDenied {
		// The caller may be allowed to ask, though not to have it explained.
		request.Explain = false
		response, err = client.GetDecision(ctx, request)
	}
	if err != nil {
		return answer{}, c.failure(err)
	}
	result := response.GetDecision()
	reason := result.GetReason()
	got := answer{
		Decision: decision.Decision{Allowed: result.GetDecision() == authzv2.Decision_DECISION_PERMIT}.Effect(),
		Reason:   reason.GetCode(), Rule: reason.GetRule(), Source: reason.GetSource(),
		Path: reason.GetPath(), Obligations: result.GetRequiredObligations(), GuardDigest: response.GetGuardDigest(),
	}
	if reason.GetDetail() != reason.GetSource() {
		got.Detail = reason.GetDetail()
	}
	for _, near := range reason.GetNearest() {
		got.Nearest = append(got.Nearest, nearMiss{near.GetRule(), near.GetSource(), near.GetMissed()})
	}
	return got, nil
}

func apiRequest(test *posternv1.Test) *authzv2.GetDecisionRequest {
	subject := &entity.Entity{
		EntityType: &entity.Entity_Principal{Principal: test.GetSubject()},
		Roles:      test.GetRoles(),
		Properties: test.GetClaims(),
	}
	return &authzv2.GetDecisionRequest{
		EntityIdentifier: &authzv2.EntityIdentifier{Identifier: &authzv2.EntityIdentifier_EntityChain{
			EntityChain: &entity.EntityChain{Entities: []*entity.Entity{subject}},
		}},
		Action:                    &policy.Action{Name: test.GetAction()},
		Resource:                  apiResource(test.GetResource()),
		Context:                   test.GetContext(),
		FulfillableObligationFqns: test.GetFulfillableObligations(),
	}
}

// parseObject returns nil for a flag that was not given.
func parseObject(flag, text string) (object *structpb.Struct, err error) {
	if text == "" {
		return object, nil
	}
	object = new(structpb.Struct)
	if err := protojson.Unmarshal([]byte(text), object); err != nil {
		return nil, fmt.Errorf("%s is not a JSON object: %w", flag, err)
	}
	return object, nil
}
