package source

import "strings"

// JoinCells writes a line of guard CSV that reads back as the same cells. It may change the slice.
func JoinCells(cells ...string) string {
	for i, text := range cells {
		if strings.ContainsAny(text, `,"#`) {
			cells[i] = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
		}
	}
	return strings.Join(cells, ", ")
}
