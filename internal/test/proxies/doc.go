// Package proxies tests the gateways behind real proxies, with the configurations in examples/gateways.
package proxies
