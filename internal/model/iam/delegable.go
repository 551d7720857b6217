package iam

import (
	"fmt"
	"slices"
	"strings"
)

var (
	alwaysDelegable = []string{"audit", "quota"}
	// With one of these, a delegate could change what others may do.
	neverDelegable = []string{"iam", "org", "scp", "sts"}
)

// CheckDelegable returns why no setting can let a namespace be delegated, or nil.
func CheckDelegable(namespace string) error {
	if slices.Contains(neverDelegable, strings.ToLower(namespace)) {
		return fmt.Errorf("the namespace %q can never be delegated, as a delegate could change what others may do", namespace)
	}
	return checkID(namespace)
}

// IsDelegable reports whether a namespace may be delegated, given those that a setting adds.
func IsDelegable(namespace string, added []string) bool {
	return slices.Contains(alwaysDelegable, namespace) || slices.Contains(added, namespace) && CheckDelegable(namespace) == nil
}
