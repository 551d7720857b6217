package model

import (
	"strconv"
	"strings"
)

// Element returns the field that is one element of a list.
func Element(list string, index int) string { return list + "[" + strconv.Itoa(index) + "]" }

// Clip shortens a huge text, which every problem or reason about it would repeat.
func Clip(text string) string {
	const limit = 300
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}

// Quote is [Clip] in quotes.
func Quote(text string) string { return strconv.Quote(Clip(text)) }
