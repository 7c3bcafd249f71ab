package main

import (
	"os"
	"runtime"
)

// heapFloor is the size of the ballast. The ballast is never written to, so it takes no
// physical memory.
const heapFloor = 16 << 20

// withHeapFloor runs work with a ballast that makes the heap look larger. A server's live
// heap is only a few megabytes, so the garbage collector would otherwise run hundreds of
// times a second.
func withHeapFloor(work func() error) error {
	if os.Getenv("GOGC") == "" {
		defer runtime.KeepAlive(make([]byte, heapFloor))
	}
	return work()
}
