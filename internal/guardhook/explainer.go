package guardhook

// Explainer is what a resolver has loaded, if that can tell a caller why the guard's rules refuse it.
type Explainer interface {
	Explanation() Explanation
}

// Explanation follows the text of a refusal. Having a type of its own keeps other modules' values from being an [Explainer].
type Explanation string

// After returns a refusal's text with the explanation, if there is one.
func (e Explanation) After(refusal string) string {
	if e == "" {
		return refusal
	}
	return refusal + ": " + string(e)
}

// Explanation makes a fixed text an [Explainer].
func (e Explanation) Explanation() Explanation { return e }
