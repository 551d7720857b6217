package guard

import (
	"runtime"
	"sync"
	"weak"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
)

// compiled maps a checksum to a weak pointer to its policy. So files are compiled once for as long as
// anything uses them: a write's check, the snapshot that follows, a promotion and a reload share one policy.
var compiled sync.Map

// Compile returns files as a version of a set. It takes all but the digest and the checksum from version, which may be nil.
func Compile(files *posternv1.RuleFiles, version *posternv1.RuleSetVersion) *ruleset.Rules {
	rules := &ruleset.Rules{Files: files, Version: new(posternv1.RuleSetVersion)}
	if version != nil {
		rules.Version = proto.CloneOf(version)
	}
	// Files that are far too large are not even hashed.
	if rules.Err = ruleset.Check(files); rules.Err == nil {
		rules.Version.Checksum = ruleset.Checksum(files)
		rules.Policy, rules.Err = parseOnce(files, rules.Version.GetChecksum())
	}
	rules.Version.GuardDigest = rules.Policy.Digest()
	return rules
}

func parseOnce(files *posternv1.RuleFiles, checksum string) (*casbin.Policy, error) {
	entry, _ := compiled.Load(checksum)
	pointer, _ := entry.(weak.Pointer[casbin.Policy])
	if policy := pointer.Value(); policy != nil {
		return policy, nil
	}
	policy, err := ruleset.Parse(files)
	if err != nil {
		return nil, err
	}
	pointer = weak.Make(policy)
	compiled.Store(checksum, pointer)
	runtime.AddCleanup(policy, func(checksum string) { compiled.CompareAndDelete(checksum, pointer) }, checksum)
	return policy, nil
}
