package casbin

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"slices"
)

// compile indexes rules and links that have passed every check.
func compile(mode Mode, rules []entry, links, denyLinks []Link, warnings []Problem) *Policy {
	p := &Policy{
		mode:      mode,
		digest:    digest(mode, rules, links, denyLinks),
		warnings:  warnings,
		rules:     slices.Clone(rules), // Drops the room left for growth.
		links:     slices.Clone(links),
		denyLinks: denyLinks,
		roles:     graphOf(links),
		resources: ruleSet{},
		paths:     ruleSet{},
	}
	if len(denyLinks) > 0 {
		p.denyRoles = graphOf(slices.Concat(links, denyLinks))
	}
	for i := range p.rules {
		rule := &p.rules[i]
		for subject := range subjectName(rule.Subject).subjects {
			p.rulesOfKind(rule.kind()).add(subject, rule)
		}
	}
	p.resources.build()
	p.paths.build()
	return p
}

func digest(mode Mode, rules []entry, links, denyLinks []Link) string {
	return digestOf(func(writeLine func(string)) {
		writeLine(string(mode))
		for i := range rules {
			writeLine(rules[i].String())
		}
		for _, link := range links {
			writeLine(link.String())
		}
		for _, link := range denyLinks {
			writeLine("for denies: " + link.String())
		}
	})
}

func digestOf(write func(writeLine func(string))) string {
	hash := sha256.New()
	out := bufio.NewWriter(hash)
	write(func(text string) {
		_, _ = out.WriteString(text) // Writing to a hash cannot fail.
		_ = out.WriteByte('\n')
	})
	_ = out.Flush()
	return hex.EncodeToString(hash.Sum(nil)[:8])
}
