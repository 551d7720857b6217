package casbin

// A search has two steps. The first, narrow, depends on the subjects, resource
// and action, and is taken once for a Filter. The second, query.first, depends
// on the dimensions, and is taken for each row.

// search takes both steps for one request, in one tree. It returns best, or an earlier rule.
func (n *node) search(request *Request, mode matchMode, best *entry) *entry {
	if n.isEmpty() {
		return best
	}
	q := query{dimensions: request.Dimensions, mode: mode}
	for _, found := range n.narrow(nil, [2]string{request.ResourceType, request.Action}, 0) {
		best = q.byKey(&found, best)
	}
	return best
}

// narrow appends the nodes that hold the rules for names, which are a resource
// and an action. The labels that lead to n have matched names[:depth].
func (n *node) narrow(found []node, names [2]string, depth int) []node {
	if n == nil {
		return found
	}
	if depth == len(names) {
		return append(found, *n)
	}
	for start := 0; start < len(n.rules); start++ {
		end := start
		for end < len(n.rules) && n.rules[end].appliesTo(names[0], names[1]) {
			end++
		}
		if end > start {
			found = append(found, node{first: n.rules[start].order, rules: n.rules[start:end]})
			start = end
		}
	}
	if n.branch == nil {
		return found
	}
	name := names[depth]
	for _, length := range n.prefixLengths {
		if length > len(name) {
			break
		}
		found = n.child(name[:length]+wildcard).narrow(found, names, depth+1)
	}
	return n.child(name).narrow(found, names, depth+1)
}

// query looks for the first rule that matches some dimensions. Its methods take
// the best rule so far, or nil, and return that or an earlier one.
type query struct {
	dimensions map[string]string
	mode       matchMode
	// accept, if set, can reject a rule that matches.
	accept func(*entry) bool
}

func (q *query) first(nodes []node) *entry {
	var best *entry
	for i := range nodes {
		best = q.byKey(&nodes[i], best)
	}
	return best
}

// byKey searches a node whose children are labelled with keys.
func (q *query) byKey(n *node, best *entry) *entry {
	if !n.mayImprove(best) {
		return best
	}
	best = q.scan(n.rules, best)
	switch {
	case n.branch == nil:
	case n.isWide() && q.mode != overlapsList:
		for key := range q.dimensions {
			best = q.byValue(n.child(key), best)
		}
	default:
		for i := 0; i < len(n.children) && n.children[i].mayImprove(best); i++ {
			best = q.byValue(&n.children[i], best)
		}
	}
	return best
}

// byValue searches the node of a key, whose children are labelled with its values.
func (q *query) byValue(n *node, best *entry) *entry {
	if !n.mayImprove(best) {
		return best
	}
	if n.branch == nil {
		return q.scan(n.rules, best)
	}
	switch value, present := q.dimensions[n.label]; {
	case !q.mode.matchesAnyCondition(value, present):
		if present {
			best = q.byKey(n.child(value), best)
			best = q.byKey(n.child(wildcard), best)
		}
	case n.merged != nil:
		best = q.byKey(n.merged, best)
	default:
		for i := 0; i < len(n.children) && n.children[i].mayImprove(best); i++ {
			best = q.byKey(&n.children[i], best)
		}
	}
	return best
}

// scan tests each rule's whole scope, so the tree only has to lead to the right rules.
func (q *query) scan(rules []*entry, best *entry) *entry {
	for _, rule := range rules {
		if best != nil && rule.order >= best.order {
			break
		}
		if rule.scope().matchesDimensions(q.dimensions, q.mode) && (q.accept == nil || q.accept(rule)) {
			return rule
		}
	}
	return best
}

// mayImprove reports whether the node exists and holds a rule earlier than best.
func (n *node) mayImprove(best *entry) bool {
	return n != nil && (best == nil || n.first < best.order)
}
