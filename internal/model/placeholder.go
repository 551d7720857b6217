package model

import (
	"slices"
	"strconv"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// CheckFilled reports a template's placeholder in a text, as a lapse if denies says so.
func CheckFilled(result *catalog.CheckResult, field, text string, denies func(catalog.Catalog) bool) {
	if part := source.Placeholder(text); part != "" {
		result.Lapsef(denies, field, "%s is never filled in: write the value itself", Quote(part))
	}
}

// CheckFilledValues is [CheckFilled] for each entry of claims or attributes, at any depth.
func CheckFilledValues(result *catalog.CheckResult, field string, values *structpb.Struct, denies func(objects catalog.Catalog, key string) bool) {
	for _, key := range keysWithPlaceholders(values) {
		CheckFilled(result, field+"["+strconv.Quote(key)+"]", unfilledText(values.GetFields()[key]),
			func(objects catalog.Catalog) bool { return denies(objects, key) })
	}
}

func keysWithPlaceholders(values *structpb.Struct) []string {
	var keys []string
	for key, value := range values.GetFields() {
		if unfilledText(value) != "" {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// unfilledText returns the greatest of a value's strings that hold a placeholder, so that it is always the same one.
func unfilledText(value *structpb.Value) string {
	text := value.GetStringValue()
	if source.Placeholder(text) == "" {
		text = ""
	}
	for _, item := range value.GetListValue().GetValues() {
		text = max(text, unfilledText(item))
	}
	for _, member := range value.GetStructValue().GetFields() {
		text = max(text, unfilledText(member))
	}
	return text
}
