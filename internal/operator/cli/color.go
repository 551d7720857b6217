package cli

import (
	"fmt"
	"io"
	"io/fs"
	"os"
)

// color is an ANSI graphics code.
type color string

const (
	bold   color = "1"
	faint  color = "2"
	red    color = "31"
	green  color = "32"
	yellow color = "33"
)

// coloredText is text in a color, as an argument of [Terminal.linef].
type coloredText struct {
	color color
	text  string
}

// colorize returns an argument for [Terminal.linef] that is colored if standard output is a terminal.
func (t *Terminal) colorize(in color, text string) coloredText {
	t.detectColor.Do(func() { t.colored = supportsColor(t.Out) })
	if !t.colored {
		in = ""
	}
	return coloredText{in, text}
}

func supportsColor(out io.Writer) bool {
	file, ok := out.(interface{ Stat() (fs.FileInfo, error) })
	if !ok || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&fs.ModeCharDevice != 0
}

// escapedArg formats an argument of a line. Each is escaped alone, so that the only
// control characters in the line are those of our own colors.
type escapedArg struct{ value any }

func (s escapedArg) Format(out fmt.State, verb rune) {
	format := fmt.FormatString(out, verb)
	switch value, isColored := s.value.(coloredText); {
	case !isColored:
		fmt.Fprint(out, printable(fmt.Sprintf(format, s.value)))
	case value.color == "":
		fmt.Fprintf(out, format, printable(value.text))
	default:
		fmt.Fprintf(out, "\x1b[%sm%s\x1b[0m", value.color, fmt.Sprintf(format, printable(value.text)))
	}
}
