//go:build !unix

package poddb

// A beacon here shows nothing, so every reading of a clock is a query.
type beacon struct{}

func openBeacons(_ string, count int) ([]*beacon, error) { return make([]*beacon, count), nil }

func (*beacon) show(int64)  {}
func (*beacon) read() int64 { return 0 }
