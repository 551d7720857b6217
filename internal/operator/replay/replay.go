// Package replay decides recorded traffic again, under another policy.
package replay

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/models"
)

// These bounds keep memory constant, however long the log.
const (
	maxGroups           = 1000
	maxSubjectsPerGroup = 5
)

// unreadable is the cause for skipping a line that holds a record, or a part of one, that cannot be parsed.
const unreadable = "the line is torn, damaged or in an unknown format"

// Report is the outcome of a replay.
type Report struct {
	// Replayed counts the records that were decided again, and Flipped those with another answer or other obligations.
	Replayed, Flipped int
	// Lists counts the lists that different guard rules admit too. Records hold no rows, so these may differ.
	Lists int
	// Groups are ordered with new allows first, then by size.
	Groups []*Group
	// Ungrouped counts the flips that came when there were too many groups already.
	Ungrouped int
	// Skipped counts, by cause, the records that could not be decided again.
	Skipped map[string]*Skip
	// Refused counts the denials that no policy made, such as of a bad token.
	Refused int
	// Routed counts what a gateway's routes decided alone, such as a request to a public one.
	Routed int
	// Followers counts the records that followers sent. They are replayed only by a rule set that is named.
	Followers int
	// Other counts the lines that are not records.
	Other int
	// Unrelated counts the records that are not of the rule set that was named.
	Unrelated int
}

// Skip is the records that could not be replayed for one cause.
type Skip struct {
	Count, FirstLine int
}

// Group is decisions that flip in the same way, on the same type and action.
type Group struct {
	// Example is the first of them, and Now its new decision.
	Example audit.Record
	Now     decision.Decision
	Line    int
	Count   int
	// Subjects names the first few, and MoreSubjects is set if there are others.
	Subjects     []string
	MoreSubjects bool
}

type groupKey struct {
	allowed                                                        bool
	model, tenant, ruleSet, resourceType, action, oldRule, newRule string
	oldCode, newCode                                               decision.Code
}

// Run decides each record of a log again, at the time that it was recorded.
func Run(ctx context.Context, snapshot *snapshot.Snapshot, log io.Reader) (*Report, error) {
	return RunRuleSet(ctx, snapshot, log, "")
}

// RunRuleSet is [Run] for the records of one rule set alone, or for all if the name is empty.
func RunRuleSet(ctx context.Context, snapshot *snapshot.Snapshot, log io.Reader, name string) (*Report, error) {
	report := &Report{Skipped: map[string]*Skip{}}
	groups := map[groupKey]*Group{}
	reader, replayer := audit.NewReader(log), engine.NewReplayer(snapshot)
	for line := 1; ctx.Err() == nil; line++ {
		record, err := reader.Read()
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF): // A compressed log that was cut short.
			report.skip(unreadable, line)
			fallthrough
		case errors.Is(err, io.EOF):
			report.Groups = slices.SortedFunc(maps.Values(groups), byPriority)
			return report, nil
		case record.Sender != "" && name == "":
			report.Followers++
		case errors.Is(err, audit.ErrNoRecord):
			report.Other++
		case errors.Is(err, audit.ErrDamaged):
			report.skip(damageCause(err), line)
		case errors.Is(err, audit.ErrIncomplete):
			report.skip("the record is "+err.Error(), line)
		case err != nil:
			return nil, err
		case record.Model == gateway.Name:
			report.Routed++
		case !madeByPolicy(&record):
			report.Refused++
		case name != "" && (record.RuleSet != name || record.Model != guard.Name):
			report.Unrelated++
		case skipCause(&record, snapshot) != "":
			report.skip(skipCause(&record, snapshot), line)
		default:
			if name != "" {
				keepSubjects(&record)
			}
			now, err := replayer.Decide(ctx, &record)
			if err != nil {
				return nil, cmp.Or(context.Cause(ctx), err)
			}
			rules, _ := guard.RulesOf(snapshot.Policies, record.RuleSet)
			report.compare(groups, &record, now, line, rules.Digest())
		}
	}
	return nil, context.Cause(ctx)
}

// keepSubjects makes a record's subjects keep the ids and roles that the server's entities gave them, since a rule set has none.
func keepSubjects(record *audit.Record) {
	subjects := subjectsOf(record)
	for i := range subjects {
		subjects[i].StoredRoles = nil
		if subjects[i].Form == audit.ByEmail {
			subjects[i].Form = audit.ByName
		}
	}
	record.Subject, record.Chain = subjects[0], subjects[1:]
}

func (r *Report) compare(groups map[groupKey]*Group, record *audit.Record, now decision.Decision, line int, guardDigest string) {
	r.Replayed++
	if now.SameOutcome(record.Decision) {
		if record.List && now.Allowed && record.GuardDigest != guardDigest {
			r.Lists++
		}
		return
	}
	r.Flipped++
	key := groupKey{now.Allowed, record.Model, record.Tenant, record.RuleSet, record.ResourceType, record.Action, record.Decision.Rule, now.Rule, record.Decision.Code, now.Code}
	if groups[key] == nil {
		if len(groups) == maxGroups {
			r.Ungrouped++
			return
		}
		groups[key] = &Group{Example: *record, Now: now, Line: line}
	}
	groups[key].add(record.Subject.Principal)
}

// madeByPolicy is false for a denial that came before any policy was asked.
func madeByPolicy(record *audit.Record) bool {
	if record.Decision.Allowed {
		return true
	}
	if record.Caller == "" {
		return record.ResourceType != "" || len(record.Resource) > 0
	}
	if code := record.Decision.Code; code != decision.InvalidSubject && code != decision.Error {
		return record.Model != ""
	}
	// An entity that could not be resolved has no form, or was refused by a remote server.
	return !slices.ContainsFunc(subjectsOf(record), func(subject audit.Subject) bool {
		return subject.Form == "" || (subject.Form == audit.ByResolver && record.Decision.Code == decision.Error)
	})
}

// skipCause says why a record cannot be decided again, or returns "".
func skipCause(record *audit.Record, policy *snapshot.Snapshot) string {
	withheld := slices.ContainsFunc(subjectsOf(record), func(subject audit.Subject) bool { return subject.ClaimsWithheld })
	definition := models.Named(record.Model)
	rules, refusal := guard.RulesOf(policy.Policies, record.RuleSet)
	rulesReadClaims := record.Model == guard.Name && guard.ReadsClaims(rules)
	switch {
	case definition == nil:
		return "the record is of a model that this release does not know"
	case record.Caller == "" && record.Model != guard.Name:
		return "a guard asked the server for it; replay the server's own record of the question"
	case refusal != nil && refusal.Code != record.Decision.Code:
		return "it is of a rule set that the policy lacks; replay each set with --rule-set"
	case rulesReadClaims && record.Caller == "" && record.Subject.Claims == nil:
		return "its caller's claims were not recorded; serve with --audit-inputs or WithAuditClaims, and with this model live or as the shadow"
	case withheld && (definition.ReadsClaims || rulesReadClaims):
		return "its claims were not recorded; serve with --audit-inputs"
	case record.ContextWithheld && definition.ReadsContext:
		return "its context or attributes were not recorded; serve with --audit-inputs"
	default:
		return ""
	}
}

// damageCause names what a log shipper may have rewritten. It quotes no value, so that causes stay few.
func damageCause(err error) string {
	if _, ok := errors.AsType[*time.ParseError](err); ok {
		return "its timestamp is not in the form of RFC 3339"
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return "its field " + wrong.Field + " does not have the type that the server writes"
	}
	return unreadable
}

func subjectsOf(record *audit.Record) []audit.Subject {
	return append([]audit.Subject{record.Subject}, record.Chain...)
}

func (r *Report) skip(cause string, line int) {
	if r.Skipped[cause] == nil {
		r.Skipped[cause] = &Skip{FirstLine: line}
	}
	r.Skipped[cause].Count++
}

func (g *Group) add(subject string) {
	g.Count++
	switch {
	case slices.Contains(g.Subjects, subject):
	case len(g.Subjects) < maxSubjectsPerGroup:
		g.Subjects = append(g.Subjects, subject)
	default:
		g.MoreSubjects = true
	}
}

// byPriority puts new allows first, since a wrong allow is the worse mistake.
func byPriority(a, b *Group) int {
	return cmp.Or(cmp.Compare(a.Now.Effect(), b.Now.Effect()), cmp.Compare(b.Count, a.Count), cmp.Compare(a.Line, b.Line))
}
