package pattern

import (
	"net"
	"regexp/syntax"
	"slices"
	"strings"
)

const maxExamples = 16

// Examples returns a few values that the pattern is likely to match: one for each of its
// alternatives, with a word where any text may stand.
func (p *Pattern) Examples(word string) []string {
	expression := p.expression
	switch p.function {
	case KeyMatch:
		if p.Key.Open {
			return []string{p.Key.Template + word}
		}
		return []string{p.text}
	case IPMatch:
		if address, _, err := net.ParseCIDR(p.text); err == nil {
			return []string{address.String()}
		}
		return []string{p.text}
	case GlobMatch:
		glob := &Pattern{text: p.text}
		if glob.parseGlob() != nil {
			return nil
		}
		expression = glob.expression
	}
	tree, _ := syntax.Parse(expression, syntax.Perl) // It has been parsed.
	examples := examplesOf(tree, word)
	// An expression that matches a part of a value matches longer values too.
	if p.function == RegexMatch && examples[0] == "" {
		examples[0] = word
	}
	return examples
}

func examplesOf(tree *syntax.Regexp, word string) []string {
	var examples []string
	switch tree.Op {
	case syntax.OpLiteral:
		examples = []string{string(tree.Rune)}
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		examples = []string{"."} // A dot in a route is seldom meant as anything else.
	case syntax.OpCharClass:
		examples = charactersOf(tree.Rune)
	case syntax.OpCapture:
		examples = examplesOf(tree.Sub[0], word)
	case syntax.OpQuest:
		examples = append(examplesOf(tree.Sub[0], word), "")
	case syntax.OpStar, syntax.OpPlus, syntax.OpRepeat:
		examples = repeatsOf(tree, word)
	case syntax.OpAlternate:
		for _, sub := range tree.Sub {
			examples = append(examples, examplesOf(sub, word)...)
		}
	case syntax.OpConcat:
		examples = []string{""}
		for _, sub := range tree.Sub {
			examples = product(examples, examplesOf(sub, word))
		}
	default:
	}
	if len(examples) == 0 {
		return []string{""}
	}
	return examples[:min(len(examples), maxExamples)]
}

func repeatsOf(tree *syntax.Regexp, word string) []string {
	sub := tree.Sub[0]
	takesWord := sub.Op == syntax.OpAnyChar || sub.Op == syntax.OpAnyCharNotNL ||
		(sub.Op == syntax.OpCharClass && !strings.ContainsFunc(word, func(char rune) bool { return !inClass(sub.Rune, char) }))
	if takesWord && tree.Op != syntax.OpRepeat {
		return []string{word}
	}
	return []string{strings.Repeat(examplesOf(sub, word)[0], max(1, tree.Min))}
}

// charactersOf returns each character of a small class, and one of a large class.
func charactersOf(ranges []rune) []string {
	const few = 4
	var characters []string
	for char := ' '; char <= '~'; char++ {
		if inClass(ranges, char) {
			characters = append(characters, string(char))
		}
	}
	if len(characters) == 0 && len(ranges) > 0 {
		return []string{string(ranges[0])}
	}
	if len(characters) <= few {
		return characters
	}
	at := slices.IndexFunc(characters, func(char string) bool { return char == "1" || char == "a" || char == "A" })
	return []string{characters[max(at, 0)]}
}

func inClass(ranges []rune, char rune) bool {
	for bounds := range slices.Chunk(ranges, 2) {
		if bounds[0] <= char && char <= bounds[1] {
			return true
		}
	}
	return false
}

func product(starts, ends []string) []string {
	var all []string
	for _, start := range starts {
		for _, end := range ends {
			all = append(all, start+end)
		}
	}
	return all[:min(len(all), maxExamples)]
}
