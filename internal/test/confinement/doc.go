// Package confinement tests, over the wire, that an administrator who is confined to a scope can do
// its whole job there, and can neither read, change nor obstruct another's.
package confinement
