package identity_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func (p *provider) typicalToken(user int) string {
	return p.token(object{
		"sub": fmt.Sprint("user-", user), "azp": "shop", "iat": start.Unix(), "scope": "openid profile email",
		"preferred_username": "alice", "email": "alice@example.com", "realm_access": object{"roles": numbered(5)},
	})
}

func TestEachCachedTokenKeepsItsPrincipal(t *testing.T) {
	t.Parallel()
	p := newProvider(t)
	verifier, tokens := p.ready(t), make([]string, 30)
	for user := range tokens {
		tokens[user] = p.typicalToken(user)
	}
	for range 3 {
		for user, token := range tokens {
			if got := must(verifier.Verify(t.Context(), token)).ID; got != fmt.Sprint("user-", user) {
				t.Fatalf("the token of user-%d gives %s", user, got)
			}
		}
	}
}

//nolint:paralleltest // It counts the allocations of the whole process.
func TestCachedCallOnlyCopiesTheToken(t *testing.T) {
	p := newProvider(t)
	verifier, request := p.ready(t), identity.Request{Header: bearer(p.typicalToken(0))}
	allocations := testing.AllocsPerRun(1000, func() {
		if principal := must(verifier.Authenticate(t.Context(), request)); principal.Subjects()[5] != principal.Name() {
			t.Fatalf("got the subjects %q", principal.Subjects())
		}
	})
	if allocations > 1 {
		t.Errorf("a cached call allocates %v times", allocations)
	}
}

//nolint:paralleltest // It measures the heap of the whole process.
func TestCacheIsBounded(t *testing.T) {
	const limit = 512 << 10
	for name, test := range map[string]struct {
		claims object
		tokens int
	}{
		"small tokens":  {object{}, 400},
		"many roles":    {object{"roles": numbered(300)}, 40},
		"empty objects": {object{"a": slices.Repeat([]object{{}}, 300)}, 40},
		"small objects": {object{"a": slices.Repeat([]object{{"a": 1}}, 100)}, 40},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProvider(t)
			verifier := p.ready(t, identity.WithCacheBytes(limit))
			must(verifier.Verify(t.Context(), p.token(nil)))
			before := testkit.LiveBytes()
			for i := range test.tokens {
				must(verifier.Verify(t.Context(), p.token(with(test.claims, object{"sub": i}))))
			}
			cached := verifier.CachedTokens()
			// The quarter is for the cache's own tables.
			if grown := testkit.LiveBytes() - before; cached == 0 || cached > limit/2048 || grown > limit*1.25 {
				t.Errorf("%d tokens hold %.0f bytes; the limit is %d", cached, grown, limit)
			}
		})
	}
}

func BenchmarkCachedCall(b *testing.B) {
	p := newProvider(b)
	token := p.typicalToken(0)
	verifier, request, data := p.ready(b), identity.Request{Header: bearer(token)}, []byte(token)
	ctx := b.Context()
	cached := func() { must(verifier.Authenticate(ctx, request)) }
	testkit.AtMost(b, "x-sha256", testkit.Ratio(cached, func() { sha256.Sum256(data) }), 2)
}

func BenchmarkHeapOverManyCallers(b *testing.B) {
	p := newProvider(b)
	verifier := p.ready(b)
	heapAfter := func(from, to int) float64 {
		for user := from; user < to; user++ {
			must(verifier.Verify(b.Context(), p.typicalToken(user)))
		}
		verifier.CachedTokens()
		return testkit.LiveBytes()
	}
	full := heapAfter(0, 20_000)
	testkit.AtMost(b, "x-heap-at-20k", heapAfter(20_000, 100_000)/full, 1.1)
	b.ReportMetric(full/(1<<20), "MiB")
}
