package evaluation

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model"
)

// page is the part of a search that is asked for. Its token is the first
// request's limit, a dot, and the token of the list: clients send the limit only once.
type page struct {
	paging.Page

	limit string
}

type pageReply struct {
	NextToken string `json:"next_token"`
	Count     int    `json:"count"`
}

// page reads the member of that name. The properties are the subject's.
func (d *decoder) page(body object, properties *structpb.Struct) page {
	in := d.object(body, "page")
	limit, hasLimit := d.count(in, "limit")
	var read page
	if token := d.text(in, "token"); token != "" {
		digits, rest, _ := strings.Cut(token, ".")
		first, err := strconv.ParseInt(digits, 10, 32)
		switch {
		case err != nil || first < 0 || rest == "":
			d.failf("page.token is not one that this search returned")
		case hasLimit && limit != int(first):
			d.failf("page.limit is %d, but the first page had %d; leave it out, or start again", limit, first)
		}
		limit, read.Token = int(first), rest
	}
	// A page token is bound only to the name of the subject, but AuthZEN binds a token to the whole request.
	encoded, _ := proto.MarshalOptions{Deterministic: true}.Marshal(properties) // They were read from JSON.
	read.limit = strconv.Itoa(limit)
	read.Size, read.Bound = min(cmp.Or(limit, paging.MaxSize), paging.MaxSize), []string{read.limit, string(encoded)}
	return read
}

func (d *decoder) count(in object, name string) (count int, given bool) {
	value := in.GetFields()[name]
	if model.IsAbsent(value) {
		return 0, false
	}
	number, ok := value.GetKind().(*structpb.Value_NumberValue)
	if !ok || number.NumberValue < 0 || number.NumberValue != math.Trunc(number.NumberValue) {
		d.failf("%s%s must be a whole number, 0 or more", in.path, name)
		return 0, false
	}
	return int(min(number.NumberValue, math.MaxInt32)), true
}

func (p page) after(listing engine.Listing) pageReply {
	answer := pageReply{Count: len(listing.Names)}
	if listing.NextToken != "" {
		answer.NextToken = p.limit + "." + listing.NextToken
	}
	return answer
}
