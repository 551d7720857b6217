package api

import "github.com/google/uuid"

// ActionID returns the id of an action. Actions need no declaration, so it
// follows from the name and is the same on every server.
func ActionID(name string) string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte("postern:action:"+name)).String()
}
