package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/postern-authz/postern/internal/lib/source"
)

// Terminal is the standard streams of a command.
type Terminal struct {
	In       io.Reader
	Out, Err io.Writer

	detectColor sync.Once
	colored     bool
}

// linef prints a line of the command's result. An argument may come from [Terminal.colorize].
func (t *Terminal) linef(format string, args ...any) {
	escaped := make([]any, len(args))
	for i, arg := range args {
		if _, isNumber := arg.(int); isNumber {
			escaped[i] = arg // It may be a width.
		} else {
			escaped[i] = escapedArg{arg}
		}
	}
	fmt.Fprintln(t.Out, fmt.Sprintf(printable(format), escaped...))
}

// notef prints a line that is not part of the result.
func (t *Terminal) notef(format string, args ...any) {
	fmt.Fprintln(t.Err, printable(fmt.Sprintf(format, args...)))
}

func (t *Terminal) warn(warnings source.Problems) {
	for _, warning := range warnings {
		warning.Message = "warning: " + warning.Message
		fmt.Fprintln(t.Err, printable(warning.String()))
	}
}

func printJSON(terminal *Terminal, value any) error {
	encoder := json.NewEncoder(terminal.Out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// printable escapes line breaks and control characters.
func printable(text string) string {
	var escaped strings.Builder
	for _, char := range text {
		if unicode.IsGraphic(char) {
			escaped.WriteRune(char)
		} else {
			escaped.WriteString(strings.Trim(strconv.QuoteRune(char), "'"))
		}
	}
	return escaped.String()
}

// jsonFlag is embedded by every command that reports something.
type jsonFlag struct {
	JSON bool `help:"Print JSON."`
}
