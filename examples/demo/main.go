// Command demo starts a Postern server and two guarded services on loopback, pushes a
// rule, and rolls it back. Run it from the root of the repository, as `make demo` does.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

const (
	allowed = "ok"
	denied  = "permission_denied"
)

func main() {
	stay := flag.Bool("stay", false, "leave everything running until Ctrl-C")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	fmt.Fprintln(os.Stderr, "Building postern, notes and projects...")
	err := run(ctx, os.Stdout, *stay)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, out io.Writer, stay bool) error {
	d, err := newDemo(ctx, out)
	if err != nil {
		return err
	}
	defer d.close()

	server := d.startServer(ctx)
	d.postern(ctx, "rules", "push", "notes", "rules")
	d.postern(ctx, "apply", "tuples")
	notes := d.startService(ctx, "notes", "notes.v1.NoteService")
	projects := d.startService(ctx, "projects", "projects.v1.ProjectService")
	alice, bob := d.signIn(ctx, "alice", "hr"), d.signIn(ctx, "bob", "finance")
	d.awaitFollower(ctx, "notes@")

	d.sayf("# projects asks the server about relations")
	d.awaitCall(ctx, alice, projects, "SetTitle", `{"id":"web","title":"Site"}`, allowed)
	d.call(ctx, bob, projects, "SetTitle", `{"id":"web","title":"Mine"}`, denied)
	d.call(ctx, bob, projects, "ListProjects", `{}`, allowed)

	d.sayf("# notes follows a rule set, and decides in its own process")
	d.awaitCall(ctx, alice, notes, "CreateNote", `{"namespace":"hr","text":"pay"}`, allowed)
	d.call(ctx, bob, notes, "GetNote", `{"id":1}`, denied)

	d.addRule("p, role:finance, notes.note, read, namespace=hr, allow")
	d.show(ctx, "rules", "push", "notes", "rules")
	d.awaitCall(ctx, bob, notes, "GetNote", `{"id":1}`, allowed)

	d.show(ctx, "rules", "rollback", "notes")
	d.awaitCall(ctx, bob, notes, "GetNote", `{"id":1}`, denied)

	if stay && d.err == nil {
		d.sayf("\nnotes is at %s, projects at %s, and the console at %s/console/. Ctrl-C stops them.", notes.url, projects.url, server)
		d.sayf("The rules and the logs are in %s. To use the command:\n", d.dir)
		d.sayf("export PATH=%s:$PATH POSTERN_SERVER=%s POSTERN_TOKEN=%s", d.bin(""), server, d.adminToken)
		<-ctx.Done()
	}
	return d.err
}
