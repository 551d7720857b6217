package inspection

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMemoComputesOnceAndDropsACollectedPolicy(t *testing.T) {
	t.Parallel()
	policy, err := casbin.Parse([]source.File{{Name: "rules.csv", Data: []byte("p, role:a, docs.page, read, *, allow\ng, user:alice, role:a")}})
	if err != nil {
		t.Fatal(err)
	}
	var (
		matrices memo[casbin.Policy, *analysis.Matrix]
		runs     atomic.Int32
		callers  sync.WaitGroup
	)
	for range 8 {
		callers.Go(func() {
			_, _ = matrices.get(policy, func(policy *casbin.Policy) *analysis.Matrix {
				runs.Add(1)
				return analysis.NewMatrix(policy)
			}).Row("user:alice")
		})
	}
	callers.Wait()
	if runs.Load() != 1 {
		t.Errorf("it was computed %d times", runs.Load())
	}
	testkit.Eventually(t, "the matrix is dropped", func() bool {
		runtime.GC()
		matrices.mu.Lock()
		defer matrices.mu.Unlock()
		return len(matrices.values) == 0
	})
}
