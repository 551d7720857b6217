// Package soak holds one test: three servers on one PostgreSQL database take
// decisions, writes and reloads while they are killed, the database restarts and
// the issuer hangs. All that they answered is then checked against an oracle.
//
// By default it runs each fault once. The flag -soak, as in `make soak`, repeats
// them for a given time, and -soak.seed picks other choices.
package soak
