// Package epoch lets a cache tell, without a query, that what it read is still as stored.
package epoch

// Epoch is the time between two commits, by any process, that change some data.
// The zero Epoch is none.
type Epoch int64

// Lasts reports whether what was read after e was taken is still as stored.
func (e Epoch) Lasts(now Epoch) bool { return e != 0 && e == now }
