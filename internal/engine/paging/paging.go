// Package paging cuts a sorted list into pages, with tokens that are bound to its question.
package paging

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"iter"
	"slices"

	"github.com/postern-authz/postern/internal/model"
)

const (
	// DefaultSize is the size of a page that asks for none.
	DefaultSize = 100
	// MaxSize is the most items that a page can have.
	MaxSize = 1000

	// A token is a digest, the page size, and the key of the last item given.
	digestBytes = 12
	sizeBytes   = 2
)

// Page asks for a part of a list.
type Page struct {
	// Size is at most 1,000. Zero is that of the page before, or else 100.
	Size int
	// Token is empty for the first page.
	Token string
	// Bound is more that must stay the same from page to page, besides the question.
	Bound []string
}

// Cursor is a place in the answer to one question.
type Cursor struct {
	// After is the key of the last item given. It is no offset, so a write
	// between two pages makes them skip or repeat no other item.
	After string
	// Question is all that decides the items of the list.
	Question []string

	size uint16
}

// Open returns where the page starts. The question is all that decides the list's
// items; a token that was made for another is [model.ErrInvalid]. Tokens are not signed,
// since all that a forged one can do is start elsewhere in the caller's own list.
func (p Page) Open(question ...string) (Cursor, error) {
	cursor := Cursor{Question: slices.Concat(question, p.Bound)}
	if p.Token != "" {
		raw, err := base64.RawURLEncoding.DecodeString(p.Token)
		if err == nil && len(raw) > digestBytes+sizeBytes {
			cursor.size, cursor.After = binary.BigEndian.Uint16(raw[digestBytes:]), string(raw[digestBytes+sizeBytes:])
		}
		if cursor.After == "" || cursor.size > MaxSize || cursor.token() != p.Token {
			return Cursor{}, model.Errorf(model.ErrInvalid, "the page token is not one that this question returned; repeat the first request, with the token added")
		}
	}
	if p.Size < 0 || p.Size > MaxSize {
		return Cursor{}, model.Errorf(model.ErrInvalid, "the page size is %d, but must be from 0 to %d", p.Size, MaxSize)
	}
	cursor.size = cmp.Or(uint16(p.Size), cursor.size, DefaultSize)
	return cursor, nil
}

func (c Cursor) token() string {
	place := append(binary.BigEndian.AppendUint16(nil, c.size), c.After...)
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q", c.Question, place))
	return base64.RawURLEncoding.EncodeToString(slices.Concat(digest[:digestBytes], place))
}

// TokenAfter returns the token of the page that follows the item with a key.
func (c Cursor) TokenAfter(key string) string {
	c.After = key
	return c.token()
}

// Take reads a page from items that start after the cursor. It looks one item
// ahead, so that there is a next token only if there is more.
func Take[T any](cursor Cursor, items iter.Seq[T], key func(T) string) (page []T, nextToken string) {
	for item := range items {
		if len(page) > 0 && len(page) == int(cursor.size) {
			return page, cursor.TokenAfter(key(page[len(page)-1]))
		}
		page = append(page, item)
	}
	return page, ""
}
