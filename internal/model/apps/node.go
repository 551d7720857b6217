package apps

// nodeKind is spelled as explanations show it.
type nodeKind string

const (
	tenantNode      nodeKind = "tenant"
	applicationNode nodeKind = "application"
	resourceNode    nodeKind = "resource"
	policyNode      nodeKind = "policy"
	roleNode        nodeKind = "role"
	groupNode       nodeKind = "group"
	subjectNode     nodeKind = "subject"
)

// node identifies an object within its tenant.
type node struct {
	kind nodeKind
	name string
}

func (n node) String() string { return string(n.kind) + " " + n.name }

// No object has an empty name, so these are no object's nodes.
var wholeTenant, allSubjects = tenantNode.named(""), subjectNode.named("")

func (k nodeKind) named(name string) node { return node{k, name} }

func (k nodeKind) all(names []string) []node {
	nodes := make([]node, len(names))
	for i, name := range names {
		nodes[i] = k.named(name)
	}
	return nodes
}

func setOf[T comparable](members []T) map[T]bool {
	set := make(map[T]bool, len(members))
	for _, member := range members {
		set[member] = true
	}
	return set
}
