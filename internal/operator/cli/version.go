package cli

import (
	"cmp"
	"runtime"
	"runtime/debug"
)

// linkedVersion is set with the linker's -X by `make dist` and the Dockerfile, which may build without a repository.
var linkedVersion string

type versionCommand struct {
	jsonFlag
}

func (c *versionCommand) Run(terminal *Terminal) error {
	build := struct {
		Version  string `json:"version"`
		Go       string `json:"go"`
		Platform string `json:"platform"`
	}{cmp.Or(linkedVersion, moduleVersion(), "(devel)"), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
	if c.JSON {
		return printJSON(terminal, build)
	}
	terminal.linef("postern %s, %s, %s", build.Version, build.Go, build.Platform)
	return nil
}

// moduleVersion is what the go command recorded: the version that it fetched, or the commit that it found.
func moduleVersion() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	return cmp.Or(info.Main.Replace, &info.Main).Version
}
