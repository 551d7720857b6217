package inspection

import (
	"errors"
	"iter"
	"strconv"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/engine/paging"
)

const defaultPageSize = 100

var errPageToken = errors.New("page_token is for another request, or the policy has changed since; start again without it")

// pageOf returns one page of the items, and counts them all. A token holds an offset, so
// the key that it is bound to must identify the policy as well as the request. The offset
// counts only the items that the caller may read, and so reveals nothing about others.
func pageOf[T any](items iter.Seq[T], size uint32, token string, key ...string) (page []T, nextToken string, total uint64, err error) {
	cursor, err := paging.Page{Size: int(size), Token: token}.Open(key...)
	var passed uint64
	if err == nil && cursor.After != "" {
		passed, err = strconv.ParseUint(cursor.After, 10, 64)
	}
	if err != nil {
		return nil, "", 0, connect.NewError(connect.CodeInvalidArgument, errPageToken)
	}
	rest := func(yield func(T) bool) {
		wanted := true
		for item := range items {
			total++
			if wanted && total > passed {
				wanted = yield(item)
			}
		}
	}
	page, nextToken = paging.Take(cursor, rest, func(T) string { return strconv.FormatUint(passed+uint64(size), 10) })
	return page, nextToken, total, nil
}
