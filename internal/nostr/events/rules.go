package events

import (
	"errors"
	"time"
)

// ErrTimeout ends a query that has used up its time.
var ErrTimeout = errors.New("the query took too long")

// Query asks a store for events.
type Query struct {
	Filter
	Reader Reader
	// Time is how long the request may still spend in the store, which subtracts the time
	// that it takes. The queries of one request share it. Nil means no limit.
	Time *time.Duration
}

// List is one of the lists that administrators keep (NIP-86).
type List string

// The lists. Their names are stored.
const (
	BannedKeys       List = "banned-keys"
	AllowedKeys      List = "allowed-keys"
	BannedEvents     List = "banned-events"
	AllowedKinds     List = "allowed-kinds"
	DisallowedKinds  List = "disallowed-kinds"
	BlockedAddresses List = "blocked-addresses"
	// Information holds NIP-11 fields, with the value as the note.
	Information List = "information"
)

// Rules holds each list's items, and a note on each, such as a reason.
type Rules map[List]map[string]string

// Has reports whether item is on the list.
func (r Rules) Has(list List, item string) bool {
	_, listed := r[list][item]
	return listed
}

// RuleChange puts an item on one list and takes it off another. Either may be "".
type RuleChange struct {
	Onto, Off  List
	Item, Note string
}

// Retention says which events a store removes.
type Retention struct {
	// Before is the created_at below which events are too old. Zero means no limit.
	Before int64
	// Bytes is the most that the JSON of all events may add up to. Zero means no limit.
	Bytes int64
	// Members are the keys, in hex, whose events are exempt from both limits.
	Members []string
}
