// Package cli is the postern command, with a file for each subcommand.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"reflect"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/starter"
)

// The exit codes.
const (
	exitOK             = 0
	exitNegativeResult = 1
	exitBadInput       = 2
)

// errNegativeResult is returned by a command that has already printed a negative result.
var errNegativeResult = errors.New("denied, failed or different")

type commands struct {
	Serve      serveCommand      `cmd:"" help:"Serve the decision APIs."`
	Check      checkCommand      `cmd:"" help:"Ask one question, of a policy folder or a server."`
	Test       testCommand       `cmd:"" help:"Run the tests in policy folders."`
	Lint       lintCommand       `cmd:"" help:"Find likely mistakes in a policy folder."`
	Matrix     matrixCommand     `cmd:"" help:"Show who may do what under the guard rules."`
	Diff       diffCommand       `cmd:"" help:"Show who gains and who loses what between two policy folders."`
	Replay     replayCommand     `cmd:"" help:"Decide recorded traffic again under another policy, and show what flips."`
	Init       initCommand       `cmd:"" help:"Write an example policy folder, or a Casbin model."`
	Apply      applyCommand      `cmd:"" help:"Create or replace objects in a server's store, from files."`
	Export     exportCommand     `cmd:"" help:"Write out a server's objects, in the form that apply reads."`
	Get        getCommand        `cmd:"" help:"Print one object of a server, or the keys of a kind."`
	Edit       editCommand       `cmd:"" help:"Change fields of one object in a server's store."`
	Delete     deleteCommand     `cmd:"" help:"Delete objects from a server's store."`
	Rules      rulesCommand      `cmd:"" help:"Manage a server's rule sets, which guarded services follow."`
	Token      tokenCommand      `cmd:"" help:"Make and examine tokens."`
	Schema     schemaCommand     `cmd:"" help:"Print the JSON Schema of bundles or of test files, for editors."`
	Completion completionCommand `cmd:"" help:"Print a script that makes a shell complete this command."`
	Complete   completeCommand   `cmd:"" hidden:""`
	Version    versionCommand    `cmd:"" help:"Print the version."`
}

// Main runs the command line of this process, and returns the exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	return Run(ctx, os.Args[1:], &Terminal{In: os.Stdin, Out: os.Stdout, Err: os.Stderr})
}

// Run runs one command line, and returns the exit code.
func Run(ctx context.Context, args []string, terminal *Terminal) int {
	printedHelp := false
	parser, err := newParser(
		kong.Description("Postern decides whether a caller may take an action on a resource.\n\n"+
			"Exit status: 0 for allowed or passed, 1 for denied or failed, 2 for bad input or a refusal."),
		kong.Writers(terminal.Out, terminal.Err),
		kong.Exit(func(int) { printedHelp = true }),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(terminal),
	)
	if err != nil {
		return report(terminal, err)
	}
	if len(args) == 0 {
		args = []string{"--help"}
	}
	command, err := parser.Parse(args)
	switch {
	case printedHelp:
		return exitOK
	case err != nil:
		return report(terminal, err)
	default:
		return report(terminal, run(command))
	}
}

func run(command *kong.Context) error {
	// An empty value is most often an unset shell variable, and `--policy ""` must not mean the built-in rules.
	for _, step := range command.Path {
		if flag := step.Flag; flag != nil && flag.Target.Kind() == reflect.String && flag.Target.String() == "" {
			return fmt.Errorf("--%s is empty; give it a value, or leave it out", flag.Name)
		}
	}
	return command.Run()
}

func report(terminal *Terminal, err error) int {
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errNegativeResult):
		return exitNegativeResult
	}
	if refusal, ok := errors.AsType[*source.Error](err); ok {
		// Editors and CI jump to lines that start with the position.
		for _, problem := range refusal.Problems {
			fmt.Fprintln(terminal.Err, printable(problem.String()))
		}
	} else {
		fmt.Fprintln(terminal.Err, "postern:", err)
	}
	return exitBadInput
}

func newParser(options ...kong.Option) (*kong.Kong, error) {
	return kong.New(new(commands), append([]kong.Option{
		kong.Name("postern"),
		kong.DefaultEnvars("POSTERN"),
		kong.Vars{"dev_server": "http://" + defaultDevAddress, "model_kinds": strings.Join(starter.ModelKinds, ", ")},
	}, options...)...)
}

// Model describes the commands and their flags as [Run] parses them, for the generated reference.
func Model() (*kong.Application, error) {
	parser, err := newParser()
	if err != nil {
		return nil, err
	}
	return parser.Model, nil
}
