package main

import (
	"strings"

	"github.com/postern-authz/postern/tools/internal/guardoption"
)

// guardCells returns the columns for resource type, action and dimensions.
func guardCells(g guardoption.Guard) string {
	if g.Public {
		return "none: public | |"
	}
	action := code(g.Action)
	if g.List {
		action += ", *list*"
	}
	var dimensions []string
	for _, dimension := range g.Dimensions {
		dimensions = append(dimensions, code(dimension.Name))
	}
	return code(g.ResourceType) + " | " + action + " | " + strings.Join(dimensions, ", ")
}
