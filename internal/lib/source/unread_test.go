package source_test

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func endsInCSV(name string) bool { return source.HasExtension(name, ".csv") }

func TestUnread(t *testing.T) {
	t.Parallel()
	const rule = "p, role:a, doc, read, *, deny\n"
	for _, test := range []struct {
		name, text    string
		rules, others int
	}{
		{"rules.csv.txt", rule, 1, 0},
		{"team/rules", "# Ours.\r\n\r\ng, a, b\r\n", 1, 0},
		{"rules.csv ", rule, 1, 0},
		{"rules.tsv", "\uFEFF\"ptype\"\tv0\n", 1, 0},
		{"unicode.txt", "\xFF\xFEp\x00\t\x00a\x00", 1, 0},
		{"table.txt", "id|ptype|v0\n", 1, 0},
		{"Rules.XLSX", "PK", 1, 0},
		{"rules.csv.gz", "\x1F\x8B", 1, 0},
		{"iam.yaml.txt", "", 0, 1},
		{"iam.yam", "---\n# Ours.\niam:\n  accounts: []", 0, 1},
		{"apps.jsonc", "// Ours.\n{\n  \"apps\": {}}", 0, 1},
		{"rules.csv", rule, 0, 0},
		{"rules.csv~", rule, 0, 0},
		{"#rules.csv#", rule, 0, 0},
		{".old/rules.txt", rule, 0, 0},
		{"README.md", "# Rules\n\nA rule is such as:\n\n" + rule, 0, 0},
		{"notes.txt", "iam: ask Kim", 0, 0},
	} {
		rules, others := source.Unread(fstest.MapFS{test.name: {Data: []byte(test.text)}}, endsInCSV)
		if len(rules) != test.rules || len(others) != test.others {
			t.Errorf("%q: got %v and %v", test.name, rules, others)
		}
	}
}

func TestListSkipsLockFilesAndArchiveMetadata(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, name := range []string{"rules.csv", "~$rules.csv", "team/~$more.csv", "__MACOSX/rules.csv"} {
		testkit.WriteFile(t, dir+"/"+name, "")
	}
	entries, err := source.List(os.DirFS(dir), endsInCSV)
	if err != nil || len(entries) != 1 || entries[0].Name != "rules.csv" {
		t.Errorf("got %v, %v", entries, err)
	}
}

func TestGuessedNames(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"p;role:staff\r\np;role:sta\xBFy\x9Cci;a\r\ng;role:sta\xBFy\x9Cci\r\n": `f:2:3: the file is not UTF-8, so it is taken for Windows-1252, and this is read as "role:sta¿yœci"`,
		"roles: [a, caf\xE9]":   `f:1:12: the file is not UTF-8, so it is taken for Windows-1252, and this is read as "café"`,
		"# caf\xE9\np,\xA0a":    "",
		"p, café":               "",
		"\xFF\xFEa\x00\xE9\x00": "",
	} {
		got := source.GuessedNames(source.File{Name: "f", Data: []byte(text)})
		if len(got) != min(len(want), 1) || want != "" && !strings.HasPrefix(got[0].String(), want) {
			t.Errorf("%q: got %v, want %s", text, got, want)
		}
	}
}

func TestGuessedNamesAreBounded(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for i := range 200 {
		text.WriteString(strings.Repeat("a", i) + "\xE9\n")
	}
	got := source.GuessedNames(source.File{Name: "f", Data: []byte(text.String())})
	if len(got) != 101 || !strings.Contains(got[100].Message, "more names") {
		t.Errorf("got %d warnings", len(got))
	}
}
