package metrics

// Outcome is one way in which a document command can end, as memcached counts them.
type Outcome uint8

// The outcomes. A command may have several.
const (
	GetHit Outcome = iota
	GetMiss
	DeleteHit
	DeleteMiss
	IncrementHit
	IncrementMiss
	DecrementHit
	DecrementMiss
	TouchHit
	TouchMiss
	CASHit
	CASMiss
	CASMismatch
	// StoreAsked is any command that brings a value, and Stored any that leaves a new one.
	StoreAsked
	Stored

	// Outcomes is how many there are.
	Outcomes
)
