package cli

import (
	"runtime"
	"runtime/debug"
)

type versionCommand struct {
	jsonFlag
}

func (c *versionCommand) Run(terminal *Terminal) error {
	build := struct {
		Version  string `json:"version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}{"(devel)", runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		build.Version = info.Main.Version
	}
	if c.JSON {
		return printJSON(terminal, build)
	}
	terminal.linef("postern %s, %s, %s", build.Version, build.Go, build.Platform)
	return nil
}
