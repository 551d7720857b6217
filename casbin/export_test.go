package casbin

// What the tests need to build a plain Casbin enforcer.
var (
	ModelText      = modelText
	DimensionMatch = dimensionMatch
)
