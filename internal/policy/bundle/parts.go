package bundle

import (
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// partBytes keeps a part well below the message limits of servers and clients.
const partBytes = 1 << 20

// Part is a bundle that is filled up to a size that fits in one message.
type Part struct {
	// Bundle is nil until something is added.
	Bundle *posternv1.Bundle
	bytes  int
}

// Reserve reserves a number of bytes, and reports whether they fit. An
// empty part takes any size.
func (p *Part) Reserve(bytes int) bool {
	const framing = 8
	if p.bytes > 0 && p.bytes+bytes > partBytes {
		return false
	}
	p.bytes += bytes + framing
	return true
}

// Add adds an object, which it shares, and reports whether there was room.
func (p *Part) Add(kind *catalog.Kind, object proto.Message) bool {
	if !p.Reserve(proto.Size(object)) {
		return false
	}
	if p.Bundle == nil {
		p.Bundle = new(posternv1.Bundle)
	}
	kind.Add(p.Bundle, object)
	return true
}
