package cli

import (
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// Each script passes the words so far to `postern complete`, and offers file
// names when that prints nothing.
var completionScripts = map[string]string{
	"bash": `_postern() {
  local IFS=$'\n'
  COMPREPLY=($(postern complete -- "${COMP_WORDS[@]:1:COMP_CWORD}"))
}
complete -o default -F _postern postern
`,
	"zsh": `#compdef postern
_postern() {
  local -a offers
  offers=(${(f)"$(postern complete -- "${(@)words[2,CURRENT]}")"})
  if (( $#offers )); then compadd -a offers; else _files; fi
}
compdef _postern postern
`,
	"fish": `function __postern_offers
  set -l current (commandline -ct)
  set -l offers (postern complete -- (commandline -opc)[2..] "$current")
  if set -q offers[1]; printf '%s\n' $offers; else; __fish_complete_path "$current"; end
end
complete -c postern -f -a '(__postern_offers)'
`,
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCommand) Help() string {
	return `Examples:

  source <(postern completion bash)
  postern completion fish | source`
}

func (c *completionCommand) Run(terminal *Terminal) error {
	_, err := io.WriteString(terminal.Out, completionScripts[c.Shell])
	return err
}

type completeCommand struct {
	Words []string `arg:"" optional:"" sep:"none"`
}

func (c *completeCommand) Run(parsed *kong.Context, terminal *Terminal) error {
	if len(c.Words) == 0 {
		c.Words = []string{""}
	}
	typed, current := c.Words[:len(c.Words)-1], c.Words[len(c.Words)-1]
	for _, completion := range completions(parsed.Model.Node, typed, current) {
		if completion != "" && strings.HasPrefix(completion, current) {
			terminal.linef("%s", completion)
		}
	}
	return nil
}

// completions returns the words that can follow the typed words.
func completions(command *kong.Node, typed []string, current string) []string {
	var pending *kong.Flag
	for _, word := range typed {
		isChild := func(child *kong.Node) bool { return child.Name == word }
		takesValue := func(flag *kong.Flag) bool { return "--"+flag.Name == word && !flag.IsBool() }
		switch child, flag := slices.IndexFunc(command.Children, isChild), slices.IndexFunc(command.Flags, takesValue); {
		case word == "=": // Bash splits --flag=value into three words.
		case pending != nil:
			pending = nil
		case child >= 0:
			command = command.Children[child]
		case flag >= 0:
			pending = command.Flags[flag]
		}
	}
	var words []string
	switch {
	case pending != nil && strings.Contains(pending.PlaceHolder, "|"):
		words = strings.Split(pending.PlaceHolder, "|")
	case pending != nil:
		words = pending.EnumSlice()
	case strings.HasPrefix(current, "-"):
		for _, flag := range slices.Concat(command.AllFlags(true)...) {
			words = append(words, "--"+flag.Name)
		}
	case len(command.Positional) > 0:
		words = command.Positional[0].EnumSlice()
	default:
		for _, child := range command.Children {
			if !child.Hidden {
				words = append(words, child.Name)
			}
		}
	}
	return words
}
