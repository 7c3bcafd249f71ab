package main

// heapFloor makes Go's collector wait for this much more garbage. The live heap
// is a few megabytes, so a busy relay would otherwise collect, and scan the stack
// of every waiting write, dozens of times a second. It is never touched, and so
// takes no memory itself.
var heapFloor []byte //nolint:unused // it only has to exist

func init() { heapFloor = make([]byte, 24<<20) }
