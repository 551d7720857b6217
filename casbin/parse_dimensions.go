package casbin

import (
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxConditions bounds the dimensions of a rule, and with them the depth of the index.
const maxConditions = 64

// dimensions returns a cell as a scope, its conditions in the order written.
func (p *parser) dimensions(c cell) string {
	if c.text == wildcard {
		return wildcard
	}
	if c.text == "" {
		p.fail(c, `the dimensions are empty; write "*" to match any`)
		return ""
	}
	if strings.Count(c.text, "&") >= maxConditions {
		p.fail(c, "the rule has more than the limit of %s dimensions", strconv.Itoa(maxConditions))
		return ""
	}
	var keys, conditions []string
	offset := c.offset
	for text := range strings.SplitSeq(c.text, "&") {
		key, value, ok := p.condition(cell{text: text, offset: offset, quoted: c.quoted})
		if ok && slices.Contains(keys, key) {
			p.fail(cell{offset: offset}, "the key %q is repeated, but a resource has one value for it; to match either value, write a line for each", key)
		}
		keys, conditions = append(keys, key), append(conditions, key+"="+value)
		offset += len(text) + len("&")
	}
	return p.intern(strings.Join(conditions, "&"))
}

func (p *parser) condition(c cell) (key, value string, ok bool) {
	key, value, hasValue := strings.Cut(c.text, "=")
	key, value = strings.TrimSpace(key), strings.TrimSpace(value)
	switch {
	case key == "" || key == wildcard:
		p.fail(c, `a dimension has no key; write "key=value", joined by one "&", or only "*" to match any`)
	case !p.checkText(cell{text: key, offset: c.offset, quoted: c.quoted}, "key"):
	case !isKey(key):
		p.fail(c, `%q is not a key; write "key=value", as there is no other comparison`, key)
	case !hasValue || value == "":
		p.fail(c, `the dimension %q has no value; write %q, or %q for any value (an "&" within a value is %%26)`, key, key+"=VALUE", key+"=*")
	default:
		valueCell := cell{text: value, offset: c.offset + strings.LastIndex(c.text, value), quoted: c.quoted}
		if p.checkText(valueCell, "value") && p.checkValue(valueCell, key) {
			value, ok = p.canonicalEscapes(valueCell)
		}
	}
	return key, value, ok
}

func isKey(text string) bool {
	return !strings.HasSuffix(text, ":") && !strings.ContainsFunc(text, func(char rune) bool {
		return !unicode.IsLetter(char) && !unicode.IsDigit(char) && !unicode.IsMark(char) && !strings.ContainsRune("_-.:/@", char)
	})
}

// checkValue catches the syntax of other languages, which would be matched as plain text.
func (p *parser) checkValue(c cell, key string) bool {
	switch value := c.text; {
	case value == wildcard:
		return true
	case value[0] == '=':
		p.fail(c, `there is more than one "="; write %q`, key+"="+strings.TrimLeft(value, "= "))
	case strings.Contains(value, ";"):
		p.fail(c, `dimensions are joined by "&", as in %q (a ";" within a value is %%3B)`, key+"="+strings.ReplaceAll(value, ";", "&"))
	case strings.Contains(value, "|"):
		first, _, _ := strings.Cut(value, "|")
		p.fail(c, `a rule takes one value for a key; write a line for each, starting with %q (a "|" within a value is %%7C)`, key+"="+first)
	case strings.Contains(value, wildcard):
		p.fail(c, "the value %q has a star, but values match exactly; write the whole value, or %q for any", value, key+"=*")
	case !p.checkLiteral(c, "value", whyNotOneValue(value)):
		return !p.isDeny
	case strings.ContainsAny(value, ",="):
		p.warn(c, `%q is read as one value; join dimensions with "&", or confirm it by writing "," as %%2C and "=" as %%3D`, value)
		return true
	case strings.ContainsAny(value[:1], "!~<>^$([{") || strings.HasSuffix(value, "?"):
		p.warn(c, "the value %q is matched letter for letter; there are no operators, lists or variables", value)
		return true
	default:
		return true
	}
	return false
}

// canonicalEscapes returns a value with its escapes in upper case.
func (p *parser) canonicalEscapes(c cell) (value string, ok bool) {
	if !strings.Contains(c.text, "%") {
		return c.text, true
	}
	text := []byte(c.text)
	for at, char := range text {
		if char != '%' {
			continue
		}
		written := c.text[at:min(at+escapeLength, len(text))]
		escape := strings.ToUpper(written)
		if _, known := escapes[escape]; !known {
			p.fail(cell{offset: c.offset + at}, `%q is not an escape; write "%%" as %%25 and "&" as %%26, and a star only as a whole value`, written)
			return "", false
		}
		copy(text[at:], escape)
	}
	return string(text), true
}
