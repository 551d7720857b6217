package analysis

import (
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/model/gateway"
)

// routeMethod returns a route that names a typed resource as a method, whose path is the route's pattern.
func routeMethod(route *gateway.Route) Method {
	m := Method{Path: route.GetMatch(), public: route.GetPublic(), declared: true, isRoute: true}
	resource, actions := route.Reach()
	for _, action := range actions {
		needed := need(resource, action, slices.Collect(maps.Keys(route.GetDimensions())))
		for i := firstKey; i < len(needed); i += 2 {
			if value := route.GetDimensions()[needed[i]]; !strings.Contains(value, "{") {
				needed[i+1] = value
			}
		}
		m.needs = append(m.needs, needed)
	}
	return m
}

// routeMethods returns the routes that name typed resources, by rule set. The server's own rules have the empty name.
func routeMethods(routes []*gateway.Route) map[string][]Method {
	bySet := map[string][]Method{}
	for _, route := range routes {
		if route.GetResourceType() != "" {
			bySet[route.GetRuleSet()] = append(bySet[route.GetRuleSet()], routeMethod(route))
		}
	}
	return bySet
}

// isOpen reports whether a method is a route whose resource or action is the client's to choose.
func (m *Method) isOpen() bool {
	return m.isRoute && slices.ContainsFunc(m.needs, func(r region) bool { return strings.HasSuffix(r.resource(), star) || r.action() == star })
}
