package cli

import "github.com/postern-authz/postern/schemas"

type schemaCommand struct {
	Format string `arg:"" enum:"bundle,test" help:"bundle or test."`
}

func (c *schemaCommand) Run(terminal *Terminal) error {
	schema, err := schemas.Files.ReadFile(c.Format + ".schema.json")
	if err == nil {
		_, err = terminal.Out.Write(schema)
	}
	return err
}
