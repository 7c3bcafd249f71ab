//go:build !unix

package sharedmem

// Supported reports whether values are really shared on this system.
const Supported = false

// Int64 stores nothing on this system, so its readers always ask the database.
type Int64 struct{}

// Open needs no file.
func Open(_ string, count int) ([]*Int64, error) { return make([]*Int64, count), nil }

// Store does nothing.
func (*Int64) Store(int64) {}

// CompareAndSwap does nothing.
func (*Int64) CompareAndSwap(_, _ int64) {}

// Load returns zero.
func (*Int64) Load() int64 { return 0 }
