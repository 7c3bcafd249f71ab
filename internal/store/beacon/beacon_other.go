//go:build !unix

package beacon

// Shared reports whether beacons show anything on this system.
const Shared = false

// A Beacon here shows nothing, so its readers always ask the database.
type Beacon struct{}

// Open needs no file.
func Open(_ string, count int) ([]*Beacon, error) { return make([]*Beacon, count), nil }

// Show does nothing.
func (*Beacon) Show(int64) {}

// Replace does nothing.
func (*Beacon) Replace(_, _ int64) {}

// Read returns zero.
func (*Beacon) Read() int64 { return 0 }
