// Command asker asks a development server one question with the client.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"golang.org/x/oauth2"

	"github.com/postern-authz/postern/client"
)

func main() {
	central, err := client.New(os.Args[1], oauth2.StaticTokenSource(&oauth2.Token{AccessToken: os.Args[2]}))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(central.Check(context.Background(), client.User("alice"), "read", client.Typed{Type: "docs.document"}))
}
