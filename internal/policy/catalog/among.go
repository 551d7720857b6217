package catalog

// checkAmong runs [Kind.CheckAmong] on the puts, of which changed is a subsequence.
func (b *batch) checkAmong(puts, changed []*put) {
	if len(b.errors) > 0 {
		return
	}
	for _, p := range puts {
		isChanged := len(changed) > 0 && changed[0] == p
		if isChanged {
			changed = changed[1:]
		}
		if p.kind.CheckAmong == nil || !p.strict {
			continue
		}
		var result CheckResult
		p.kind.CheckAmong(b.next, p.message, &result)
		if !isChanged {
			result.Errors, result.Warnings = nil, append(result.Errors, result.Warnings...)
		}
		for _, diagnostic := range result.Errors {
			b.failf(ErrInvalid, p, diagnostic.Field, "%s", diagnostic.Message)
		}
		for _, diagnostic := range result.Warnings {
			b.warnings = append(b.warnings, p.finding(diagnostic.Field, diagnostic.Message))
		}
	}
}
