// Command postern serves authorization decisions, and checks and tests policy.
package main

import (
	"os"

	"github.com/postern-authz/postern/internal/operator/cli"
)

func main() { os.Exit(cli.Main()) }
