// Command reference writes the manual's pages on settings and commands into a folder, from the flags themselves.
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/postern-authz/postern/internal/operator/cli"
)

const notice = "<!-- Generated from the flags in internal/operator/cli by `make generate`. Do not edit. -->\n"

const configurationHead = notice + "# Configuration reference\n\n" +
	"Each setting of `postern serve` is a flag, a variable, and a key in the YAML file that `--config` names.\n" +
	"Flags beat variables, which beat the file. [Running the server](../server.md) has an example.\n\n" +
	"A repeatable flag is a list in the file, and has commas between its values in a variable.\n" +
	"A value in parentheses is the default.\n"

const commandsHead = notice + "# Command reference\n\n" +
	"A command exits with 0 for allowed or passed, 1 for denied, failed or different, and 2 for bad input or a refusal.\n" +
	"A value in parentheses is the default. `postern COMMAND --help` also has examples.\n"

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: reference FOLDER")
	}
	if err := write(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(folder string) error {
	app, err := cli.Model()
	if err != nil {
		return err
	}
	var configuration, commands strings.Builder
	configuration.WriteString(configurationHead)
	commands.WriteString(commandsHead)
	for _, command := range app.Leaves(true) {
		commands.WriteString("\n## " + command.FullPath() + "\n\n" + command.Help + "\n")
		if command.Name == "serve" {
			configuration.WriteString(settings(command.Flags))
			commands.WriteString("\nIts flags are in the [configuration reference](configuration.md).\n")
		} else {
			commands.WriteString(options(command))
		}
	}
	//nolint:gosec // the Makefile names the folder, and the pages are for everyone to read
	return errors.Join(
		os.MkdirAll(folder, 0o755),
		os.WriteFile(filepath.Join(folder, "configuration.md"), []byte(configuration.String()), 0o644),
		os.WriteFile(filepath.Join(folder, "commands.md"), []byte(commands.String()), 0o644),
	)
}

// settings returns a table for each group of the server's flags.
func settings(flags []*kong.Flag) string {
	var titles []string
	rows := map[string][][]string{}
	for _, flag := range flags {
		title := "General"
		if flag.Group != nil {
			title = flag.Group.Title
		}
		if !slices.Contains(titles, title) {
			titles = append(titles, title)
		}
		key := ""
		if flag.Name != "config" {
			key = code(strings.ReplaceAll(flag.Name, "-", "_"))
		}
		rows[title] = append(rows[title], []string{usage(flag), code(flag.Envs...), key, meaning(flag.Value)})
	}
	var text strings.Builder
	for _, title := range titles {
		text.WriteString("\n## " + title + "\n" + table([]string{"Flag", "Variable", "Key", "Meaning"}, rows[title]))
	}
	return text.String()
}

func options(command *kong.Node) string {
	var rows [][]string
	for _, argument := range command.Positional {
		rows = append(rows, []string{code(argument.Summary()), code(argument.Tag.Envs...), meaning(argument)})
	}
	for _, flag := range command.Flags {
		rows = append(rows, []string{usage(flag), code(flag.Envs...), meaning(flag.Value)})
	}
	return table([]string{"Argument or flag", "Variable", "Meaning"}, rows)
}

func usage(flag *kong.Flag) string {
	text := "--" + flag.Name
	if flag.Short != 0 {
		text = "-" + string(flag.Short) + ", " + text
	}
	switch {
	case flag.IsBool():
		return code(text)
	case flag.PlaceHolder != "":
		return code(text + " " + flag.PlaceHolder)
	case flag.Target.CanInt() && !flag.HasDefault:
		return code(text + " N")
	default:
		return code(text + " VALUE")
	}
}

func meaning(value *kong.Value) string {
	text := strings.NewReplacer("<", "&lt;", "*", `\*`).Replace(value.Help)
	if value.Required && value.Flag != nil {
		text += " Required."
	}
	if value.HasDefault {
		text += " Default: " + code(value.Default) + "."
	}
	return text
}

func table(head []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	var text strings.Builder
	for _, row := range slices.Concat([][]string{head, slices.Repeat([]string{"---"}, len(head))}, rows) {
		text.WriteString("\n|")
		for _, cell := range row {
			text.WriteString(" " + strings.ReplaceAll(cell, "|", `\|`) + " |")
		}
	}
	return text.String() + "\n"
}

func code(texts ...string) string {
	if len(texts) == 0 {
		return ""
	}
	return "`" + strings.Join(texts, "`, `") + "`"
}
