package service

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/lib/watch"
	"github.com/postern-authz/postern/internal/model/guard"
)

func (s *Server) mountRuleSets() error {
	s.ruleSetWatchers = map[string]*watch.Watcher{}
	for _, name := range slices.Sorted(maps.Keys(s.config.RuleSets)) {
		folder, logger := s.config.RuleSets[name], s.config.Logger.With("rule_set", name)
		if err := ruleset.CheckName(name); err != nil {
			return err
		}
		if folder == nil {
			return fmt.Errorf("the rule set %q has no folder", name)
		}
		watcher, err := watch.Start(watch.Config{
			Folder: folder, Wanted: ruleset.IsFile, MaxFileBytes: ruleset.MaxBytes, Logger: logger, Meters: s.config.MeterProvider,
			Load: func(files []source.File) error { return s.publishRuleSet(name, folder, files, logger) },
		})
		if err != nil {
			return ruleSetError(name, err)
		}
		s.onClose(watcher.Close)
		s.ruleSetWatchers[name] = watcher
	}
	return nil
}

// ruleSetError does not wrap: the positions are not those of the policy folder.
func ruleSetError(name string, err error) error {
	return fmt.Errorf("the files of the rule set %q are refused:\n%s", name, err.Error())
}

func (s *Server) publishRuleSet(name string, folder fs.FS, files []source.File, logger *slog.Logger) error {
	before := s.live.Snapshot().Mounted[name]
	// Rules that were written for a model may load without it, and mean something else.
	if before != nil && custom.Of(before.Policy) != nil && !slices.ContainsFunc(files, func(file source.File) bool { return source.IsModel(file.Name) }) {
		return errors.New("the rule set has lost its model.conf; to go on without it, restart the server")
	}
	unread, _ := source.Unread(folder, ruleset.IsFile)
	unread = append(unread, source.UnreadModels(folder, ruleset.IsFile)...)
	rules := guard.Compile(ruleset.Encode(files, ""), &posternv1.RuleSetVersion{Time: timestamppb.Now()})
	if rules.Err != nil {
		unread.AddError(rules.Err) // A file that is not read may be the cause.
		return unread.Err()
	}
	for _, warning := range append(unread, rules.Policy.Warnings()...) {
		logger.Warn("policy warning", "problem", warning.String())
	}
	if before == nil || before.Version.GetChecksum() != rules.Version.GetChecksum() {
		s.live.Mount(name, rules)
		logger.Info("rule set loaded", "guard_digest", rules.Policy.Digest(), "mode", rules.Policy.Mode())
	}
	return nil
}

// ruleSetReloadErr returns why the files of a mounted set are not in force, or nil.
func (s *Server) ruleSetReloadErr(name string) error {
	if watcher := s.ruleSetWatchers[name]; watcher != nil {
		return watcher.Err()
	}
	return nil
}

// warnOfRuleSets logs the objects that do not decide as they seem to.
func (s *Server) warnOfRuleSets() {
	policies := s.live.Snapshot().Policies
	for _, name := range guard.RuleSetNames(policies) {
		switch set := guard.RuleSetOf(policies, name); {
		case set.Overrides:
			s.config.Logger.Warn("a rule set is read from files, in place of the object with its name", "rule_set", name)
		case set.Live.Err != nil:
			s.config.Logger.Error("a stored rule set is refused, and denies everything until it is replaced", "rule_set", name, "error", set.Live.Err)
		}
	}
}
