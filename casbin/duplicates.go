package casbin

// warnOfDuplicates points out lines that repeat another, as one was often meant to differ.
func (p *parser) warnOfDuplicates() {
	type meaning struct {
		subject, pattern, action string
		scope                    scope
		allow                    bool
	}
	rules := make(map[meaning]*entry, len(p.rules))
	for i := range p.rules {
		rule := &p.rules[i]
		key := meaning{rule.Subject, rule.pattern(), rule.Action, rule.scope().sorted(), rule.Allow}
		if first := rules[key]; first != nil {
			p.warnAt(rule.position(), "this rule repeats the one at %s", Position{File: first.File, Line: first.Line}.String())
		} else {
			rules[key] = rule
		}
	}
	links := make(map[[2]string]*Link, len(p.links))
	for i, link := range p.links {
		key := [2]string{link.Member, link.Role}
		if first := links[key]; first != nil {
			at := Position{File: link.File, Line: link.Line, Column: 1}
			p.warnAt(at, "this link repeats the one at %s", Position{File: first.File, Line: first.Line}.String())
		} else {
			links[key] = &p.links[i]
		}
	}
}
