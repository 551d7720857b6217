// Package bench measures Postern beside its peers, on the same generated policy
// and in one run. It is a module of its own, so that users of Postern do not
// depend on them. Its tests check only that all give the same answers.
package bench
