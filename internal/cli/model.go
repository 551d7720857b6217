package cli

import "github.com/alecthomas/kong"

// Model describes the commands and their flags as [Run] parses them, for the generated reference.
func Model() (*kong.Application, error) {
	parser, err := kong.New(new(commands),
		kong.Name("postern"),
		kong.DefaultEnvars("POSTERN"),
		kong.Vars{"dev_server": "http://" + defaultDevAddress},
	)
	if err != nil {
		return nil, err
	}
	return parser.Model, nil
}
