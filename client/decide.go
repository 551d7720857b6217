package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// resourcesPerItem is a server's default limit.
const resourcesPerItem = 1000

// Question asks whether a subject may do an action to a resource.
type Question struct {
	Subject  Subject
	Action   string
	Resource Resource
}

// Check reports whether a subject may do an action to a resource. With an error it reports false.
// It refuses [WithObligations], since only [Client.Decide] can say which of them are due.
func (c *Client) Check(ctx context.Context, subject Subject, action string, resource Resource, options ...CallOption) (bool, error) {
	if len(newCallConfig(options).obligations) > 0 {
		return false, invalid(errors.New("a check cannot return obligations; use Decide with WithObligations"))
	}
	verdict, err := c.Decide(ctx, subject, action, resource, options...)
	return verdict.Allowed, err
}

// Decide is [Client.Check] with the reason and the obligations. With an error, the decision denies.
func (c *Client) Decide(ctx context.Context, subject Subject, action string, resource Resource, options ...CallOption) (decision.Decision, error) {
	verdicts, err := c.DecideAll(ctx, []Question{{subject, action, resource}}, options...)
	if err != nil {
		return decision.Deny(decision.Error, err.Error()), err
	}
	return verdicts[0], nil
}

// DecideAll returns a decision for each question, in order, or none and an error. All come
// from one call and one revision. By default a server takes 20,000 questions in a call,
// with 200 different pairs of subject and action.
func (c *Client) DecideAll(ctx context.Context, questions []Question, options ...CallOption) ([]decision.Decision, error) {
	verdicts, _, err := c.decideAll(ctx, questions, newCallConfig(options))
	return verdicts, err
}

func (c *Client) decideAll(ctx context.Context, questions []Question, config callConfig) (_ []decision.Decision, revision uint64, _ error) {
	items, order, err := itemsOf(questions, config)
	if err := cmp.Or(config.err, err); err != nil {
		return nil, 0, invalid(err)
	}
	if len(questions) == 0 {
		return nil, 0, nil
	}
	response, err := c.decide(ctx, &posternv1.DecideRequest{
		Items: items, FulfillableObligationFqns: config.obligations, Context: config.context, MinRevision: config.minRevision, Explain: config.explain,
	})
	if err != nil {
		return nil, 0, err
	}
	verdicts := make([]decision.Decision, len(questions))
	for i, message := range response.GetDecisions() {
		verdicts[order[i]] = decisionOf(message)
	}
	return verdicts, response.GetRevision(), nil
}

// itemsOf groups questions by subject and action. Order gives, for each resource of the items, the index of its question.
func itemsOf(questions []Question, config callConfig) (items []*posternv1.DecideRequest_Item, order []int, err error) {
	type key struct {
		subject *posternv1.QuerySubject
		action  string
	}
	open := map[key]int{}
	subjects := subjectEncoder{bySubject: map[Subject]*posternv1.QuerySubject{}, byBytes: map[string]*posternv1.QuerySubject{}}
	var indexes [][]int
	for i, question := range questions {
		subject, subjectErr := subjects.encode(question.Subject)
		resource, resourceErr := config.encodeResource(question.Resource)
		_, textErr := proto.Marshal(resource) // Text that is not UTF-8 would otherwise fail as internal.
		if err := cmp.Or(subjectErr, resourceErr, textErr); err != nil {
			return nil, nil, fmt.Errorf("question %d: %w", i+1, err)
		}
		pair := key{subject, question.Action}
		at, exists := open[pair]
		if !exists || len(indexes[at]) == resourcesPerItem {
			at = len(items)
			open[pair] = at
			items, indexes = append(items, &posternv1.DecideRequest_Item{Subject: subject, Action: question.Action}), append(indexes, nil)
		}
		items[at].Resources, indexes[at] = append(items[at].Resources, resource), append(indexes[at], i)
	}
	return items, slices.Concat(indexes...), nil
}

// decide returns a reply that has one decision for each resource, and allows none with an obligation that was not declared.
func (c *Client) decide(ctx context.Context, request *posternv1.DecideRequest) (response *posternv1.DecideResponse, err error) {
	err = c.read(ctx, request.GetMinRevision(), func(ctx context.Context, to *server, minRevision uint64) error {
		// The fields are shared with the request, which is left as it was.
		sent := &posternv1.DecideRequest{
			Items: request.GetItems(), FulfillableObligationFqns: request.GetFulfillableObligationFqns(),
			Context: request.GetContext(), Explain: request.GetExplain(), MinRevision: minRevision,
		}
		var err error
		if response, err = to.decisions.Decide(ctx, sent); err != nil {
			return err
		}
		return checkDecisions(sent, response)
	})
	if err != nil {
		return nil, err
	}
	return response, nil
}

func checkDecisions(request *posternv1.DecideRequest, response *posternv1.DecideResponse) error {
	asked := 0
	for _, item := range request.GetItems() {
		asked += len(item.GetResources())
	}
	if got := len(response.GetDecisions()); got != asked {
		return badReply("it has %d decisions for %d questions", got, asked)
	}
	for _, verdict := range response.GetDecisions() {
		if verdict.GetEffect() != posternv1.DecideResponse_EFFECT_ALLOW {
			continue
		}
		for _, due := range verdict.GetObligations() {
			// FQNs are the same in any letter case.
			isDue := func(declared string) bool { return strings.EqualFold(declared, due) }
			if !slices.ContainsFunc(request.GetFulfillableObligationFqns(), isDue) {
				return badReply("it allows with the obligation %.200q, which was not declared", due)
			}
		}
	}
	return checkRevision(response.GetRevision(), request.GetMinRevision())
}

func decisionOf(message *posternv1.DecideResponse_Decision) decision.Decision {
	reason := message.GetReason()
	verdict := decision.Decision{
		Allowed: message.GetEffect() == posternv1.DecideResponse_EFFECT_ALLOW, Obligations: message.GetObligations(),
		Code: decision.Code(reason.GetCode()), Rule: reason.GetRule(), Path: reason.GetPath(),
	}
	verdict.File, verdict.Line = splitSource(reason.GetSource())
	if reason.GetDetail() != reason.GetSource() {
		verdict.Detail = reason.GetDetail()
	}
	for _, near := range reason.GetNearest() {
		miss := decision.Miss{Rule: near.GetRule(), Missed: near.GetMissed()}
		miss.File, miss.Line = splitSource(near.GetSource())
		verdict.Nearest = append(verdict.Nearest, miss)
	}
	return verdict
}

// splitSource is the reverse of [decision.Decision.Source].
func splitSource(source string) (file string, line int) {
	colon := strings.LastIndexByte(source, ':')
	if line, err := strconv.Atoi(source[colon+1:]); colon >= 0 && err == nil && line > 0 {
		return source[:colon], line
	}
	return source, 0
}
