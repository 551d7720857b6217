package decide

import "github.com/postern-authz/postern/casbin"

// Settings is what a snapshot has that never comes from a store.
type Settings struct {
	Guard *casbin.Policy
	// Delegable lists the iam namespaces that may be delegated besides audit and quota.
	Delegable []string
	Recording Recording
}
