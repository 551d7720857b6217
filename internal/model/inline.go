package model

// InlineName is a name as the key of an index. In a large policy a decision's
// time goes to waiting for memory, and a string's bytes would be one more wait.
type InlineName struct {
	head   [31]byte
	length uint8
	tail   string
}

// Inline returns the key of a name.
func Inline(name string) InlineName {
	var key InlineName
	length := copy(key.head[:], name)
	key.length, key.tail = uint8(length), name[length:] //nolint:gosec // at most the length of head
	return key
}
