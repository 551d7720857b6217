package cli

import (
	"bytes"
	"io/fs"
	"testing"
	"testing/fstest"
)

// device is output to a file of some mode.
type device struct {
	bytes.Buffer

	mode fs.FileMode
}

func (d *device) Stat() (fs.FileInfo, error) { return fstest.MapFS{"out": {Mode: d.mode}}.Stat("out") }

func TestColor(t *testing.T) {
	const (
		plain   = `a\x1b  |  7|b\n` + "\n"
		colored = "\x1b[31m" + `a\x1b  ` + "\x1b[0m" + `|  7|b\n` + "\n"
	)
	for name, test := range map[string]struct {
		mode                fs.FileMode
		noColor, term, want string
	}{
		"terminal":      {mode: fs.ModeCharDevice, want: colored},
		"NO_COLOR":      {mode: fs.ModeCharDevice, noColor: "1", want: plain},
		"dumb terminal": {mode: fs.ModeCharDevice, term: "dumb", want: plain},
		"pipe":          {mode: fs.ModeNamedPipe, want: plain},
		"file":          {want: plain},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("NO_COLOR", test.noColor)
			t.Setenv("TERM", test.term)
			out := &device{mode: test.mode}
			terminal := &Terminal{Out: out}
			terminal.linef("%-7s|%*d|%s", terminal.colorize(red, "a\x1b"), 3, 7, "b\n")
			if got := out.String(); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}
