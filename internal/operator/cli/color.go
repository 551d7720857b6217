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

// painted is text in a colour, as an argument of [Terminal.linef].
type painted struct {
	color color
	text  string
}

// paint returns an argument for [Terminal.linef] that is in colour if standard output is a terminal.
func (t *Terminal) paint(in color, text string) painted {
	t.detectColor.Do(func() { t.colored = takesColor(t.Out) })
	if !t.colored {
		in = ""
	}
	return painted{in, text}
}

func takesColor(out io.Writer) bool {
	file, ok := out.(interface{ Stat() (fs.FileInfo, error) })
	if !ok || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&fs.ModeCharDevice != 0
}

// shown formats an argument of a line. Each is escaped alone, so that the only
// control characters in the line are those of our own colours.
type shown struct{ value any }

func (s shown) Format(out fmt.State, verb rune) {
	format := fmt.FormatString(out, verb)
	switch value, isPainted := s.value.(painted); {
	case !isPainted:
		fmt.Fprint(out, printable(fmt.Sprintf(format, s.value)))
	case value.color == "":
		fmt.Fprintf(out, format, printable(value.text))
	default:
		fmt.Fprintf(out, "\x1b[%sm%s\x1b[0m", value.color, fmt.Sprintf(format, printable(value.text)))
	}
}
