// Package envoy tests the gateways with Envoy's own messages and gRPC client, and checks the
// configurations in examples/gateways against Envoy's schema. It runs no Envoy: a stand-in follows
// those configurations. It is a module of its own, which keeps Envoy's types out of the main one.
package envoy
