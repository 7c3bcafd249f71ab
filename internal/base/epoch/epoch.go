// Package epoch lets a cache check, without a query, that its data is still current.
package epoch

// Epoch identifies the period between two commits, by any process, that change some data. The
// zero Epoch means "unknown", and never matches.
type Epoch int64

// IsCurrent reports whether data that was read after e was taken is still current.
func (e Epoch) IsCurrent(now Epoch) bool { return e != 0 && e == now }
