package main

import (
	"os"
	"runtime"
)

// heapFloor is never written to, so it takes no memory itself.
const heapFloor = 16 << 20

// withHeapFloor runs work as if the heap were larger. A server's own is a few
// megabytes, which the collector would sweep hundreds of times a second.
func withHeapFloor(work func() error) error {
	if os.Getenv("GOGC") == "" {
		defer runtime.KeepAlive(make([]byte, heapFloor))
	}
	return work()
}
