package cli

import "github.com/alecthomas/kong"

func newParser(options ...kong.Option) (*kong.Kong, error) {
	return kong.New(new(commands), append([]kong.Option{
		kong.Name("postern"),
		kong.DefaultEnvars("POSTERN"),
		kong.Vars{"dev_server": "http://" + defaultDevAddress},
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
