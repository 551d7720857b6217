package identity

import "time"

func WithRefreshEvery(interval time.Duration) Option {
	return optionFunc(func(c *config) { c.refreshEvery = interval })
}

func WithFetchWait(wait time.Duration) Option {
	return optionFunc(func(c *config) { c.fetchWait = wait })
}

func WithCacheBytes(limit uint64) Option {
	return optionFunc(func(c *config) { c.cacheBytes = limit })
}

func WithProofIDs(limit int) Option {
	return optionFunc(func(c *config) { c.proofIDs = limit })
}

// CachedTokens runs pending evictions and counts its entries.
func (v *Verifier) CachedTokens() int {
	cache, _ := v.cache.(*otterCache)
	cache.tokens.CleanUp()
	return cache.tokens.EstimatedSize()
}
