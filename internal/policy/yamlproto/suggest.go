package yamlproto

import (
	"fmt"
	"strings"
)

// truncate shortens a user's text for a message.
func truncate(text string) string {
	count := 0
	for offset := range text {
		count++
		if count > 60 {
			return text[:offset] + "..."
		}
	}
	return text
}

// Closest returns the valid name that got seems to be a slip for, or "".
func Closest(got string, valid []string) string {
	got = strings.ToLower(truncate(got))
	best, bestDistance := "", 2+min(len(got)/6, 1)
	for _, name := range valid {
		if distance := editDistance(got, strings.ToLower(name)); distance < bestDistance {
			best, bestDistance = name, distance
		}
	}
	return best
}

// suggest names the valid name that is close to got, or else all of them.
func suggest(got, plural string, valid []string) string {
	best := Closest(got, valid)
	switch {
	case best != "":
		return fmt.Sprintf("did you mean %q?", best)
	case len(valid) == 0:
		return "there are no " + plural + " here"
	default:
		return "the " + plural + " here are " + strings.Join(valid, ", ")
	}
}

// editDistance counts the bytes to insert, drop, replace or swap to turn a into b.
func editDistance(a, b string) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, previous, row = previous, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(previous[j], previous[j+1], row[j]) + 1
			if a[i] == b[j] {
				row[j+1] = previous[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
