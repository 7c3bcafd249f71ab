package rdf

import "runtime"

// Parsing a dense text takes hundreds of bytes of memory for each byte of input, and gains nothing
// from more goroutines than processors. So a text above smallBytes waits for a slot in a semaphore.
// Texts above largeBytes have a semaphore of their own, so that they do not delay the others.
const (
	smallBytes = 4 << 10
	largeBytes = 256 << 10
)

var mediumSemaphore, largeSemaphore = newSemaphore(), newSemaphore()

func newSemaphore() chan struct{} { return make(chan struct{}, max(2, runtime.GOMAXPROCS(0))) }

// A workSlot is a place in one of the semaphores. Its holder must not block on anything else. The
// zero workSlot is not held.
type workSlot struct{ semaphore chan struct{} }

// acquire waits for a slot for work on size bytes. It returns at once if the slot is already held,
// or the work is small.
func (slot *workSlot) acquire(size int) {
	switch {
	case slot.semaphore != nil || size <= smallBytes:
		return
	case size <= largeBytes:
		slot.semaphore = mediumSemaphore
	default:
		slot.semaphore = largeSemaphore
	}
	slot.semaphore <- struct{}{}
}

func (slot *workSlot) release() {
	if slot.semaphore != nil {
		<-slot.semaphore
		slot.semaphore = nil
	}
}
