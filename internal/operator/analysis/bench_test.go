package analysis_test

import (
	"fmt"
	"hash/crc32"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const many = 100_000

// shape is a way for the lines of a large policy to differ from one another.
type shape struct {
	name string
	line func(i int) string
}

func formatted(format string) func(int) string {
	return func(i int) string { return fmt.Sprintf(format, i, i/10, i/300, i%300) }
}

// word returns ten letters that look random.
func word(i int) string {
	letters := make([]byte, 10)
	for at := range letters {
		letters[at] = 'a' + byte(crc32.ChecksumIEEE(fmt.Append(nil, at, i))%26)
	}
	return string(letters)
}

var shapes = []shape{
	{"subject", formatted("p, role:team%[1]d, policy.*, read, namespace=n%[1]d, allow")},
	{"ten-per-role", formatted("p, role:team%[2]d, policy.*, read, namespace=n%[1]d, allow")},
	{"same-for-all", formatted("p, role:team%[1]d, policy.*, read, namespace=hr, allow")},
	{"value", formatted("p, role:one, policy.*, read, namespace=n%[1]d, allow")},
	{"type", formatted("p, role:one, docs.t%[1]d, read, namespace=hr, allow")},
	{"prefix", formatted("p, role:one, shop%[1]d.*, read, namespace=hr, allow")},
	{"action", formatted("p, role:one, docs.*, a%[1]d, namespace=hr, allow")},
	{"key", formatted("p, role:one, docs.*, read, k%[1]d=hr, allow")},
	{"both-values", formatted("p, role:one, policy.*, read, attribute=a%[3]d&namespace=n%[4]d, allow")},
	{"words", func(i int) string {
		return fmt.Sprintf("p, role:%s, policy.*, read, namespace=%s, allow", word(i), word(-i))
	}},
	{"half-denies", func(i int) string {
		return fmt.Sprintf([]string{"p, role:one, policy.*, read, namespace=n%d, allow", "p, role:one, policy.*, *, attribute=a%d&namespace=x%[1]d, deny"}[i%2], i)
	}},
	{"chain", func(i int) string {
		if i%100 == 99 {
			return fmt.Sprintf("g, role:team%d, role:team%d", i/100, i/100+1)
		}
		return fmt.Sprintf("p, role:team%d, policy.*, read, namespace=n%d, allow", i/100, i)
	}},
}

func (s shape) text(size int) string {
	var text strings.Builder
	for i := range size {
		text.WriteString(s.line(i) + "\n")
	}
	return text.String()
}

func BenchmarkLint(b *testing.B) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			text := s.text(many)
			snapshot, warnings := compile(b, "", "p.csv", text)
			ratio := testkit.Ratio(func() { analysis.Lint(snapshot, warnings, nil) }, func() { compile(b, "", "p.csv", text) })
			testkit.AtMost(b, "x-load", ratio, 5)
		})
	}
}

func BenchmarkDiffOfOneLine(b *testing.B) {
	for _, s := range shapes {
		changed := s.line(many / 2)
		subject := strings.Split(changed, ", ")[1]
		for _, edit := range [][2]string{
			{"narrow", strings.Replace(changed, ", allow", "&zone=eu, allow", 1)},
			{"allow-all", "p, " + subject + ", *, *, *, allow"},
			{"deny-all", "p, role:new, *, *, *, deny"},
			{"link", changed + "\ng, user:new, " + subject},
		} {
			b.Run(s.name+"/"+edit[0], func(b *testing.B) {
				text := s.text(many)
				before, _ := compile(b, "", "p.csv", text)
				after, _ := compile(b, "", "p.csv", strings.Replace(text, changed, edit[1], 1))
				compare := func() {
					if len(diff(b, before, after)) == 0 {
						b.Fatal("no difference")
					}
				}
				testkit.AtMost(b, "x-load", testkit.Ratio(compare, func() { compile(b, "", "p.csv", text) }), 5)
			})
		}
	}
}

// These matrices have an entry for each allow, so like loading they should cost a fixed amount for each.
func BenchmarkMatrix(b *testing.B) {
	for _, s := range shapes[:len(shapes)-1] { // A chain's output grows faster.
		b.Run(s.name, func(b *testing.B) {
			text := s.text(many)
			snapshot, _ := compile(b, "", "p.csv", text)
			allRows := func() {
				matrix := analysis.NewMatrix(snapshot.Guard)
				for _, subject := range matrix.Subjects() {
					rowOf(b, matrix, subject)
				}
			}
			testkit.AtMost(b, "x-load", testkit.Ratio(allRows, func() { compile(b, "", "p.csv", text) }), 5)
		})
	}
}
