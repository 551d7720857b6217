package remote

// Text is one value, such as a dimension's, with fields in braces. It is immutable.
type Text struct{ text text }

// ParseText refuses a text that is empty or has a star, as either would stand for all values.
func ParseText(source string) (Text, error) {
	parsed, err := parseText(source, wildcard)
	if err != nil {
		return Text{}, err
	}
	return Text{parsed}, checkName("value", source, wildcard)
}

// Fields returns the names in braces.
func (t Text) Fields() []string {
	names := make([]string, len(t.text.fields))
	for i, field := range t.text.fields {
		names[i] = field.name
	}
	return names
}

// Fill is as [Template.Fill].
func (t Text) Fill(valueOf func(field string) string) (string, error) { return t.text.fill(valueOf) }
