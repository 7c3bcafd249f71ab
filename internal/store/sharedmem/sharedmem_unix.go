//go:build unix

package sharedmem

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// Supported reports whether values are really shared on this system.
const Supported = true

const wordSize = 8

// Int64 is an atomic integer in a file that is mapped into memory.
type Int64 struct {
	word    *atomic.Int64
	mapping *[]byte // unmapped once no Int64 refers to it
}

// Open maps the first count words of a file, which it makes if need be.
func Open(path string, count int) ([]*Int64, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// Writing just past the words allocates their disk block without changing them. A full
	// disk then causes an error here, and not a SIGBUS when the mapping is written.
	if _, err := file.WriteAt([]byte{0}, int64(count*wordSize)); err != nil {
		return nil, err
	}
	memory, err := syscall.Mmap(int(file.Fd()), 0, count*wordSize, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %s: %w", path, err)
	}
	mapping := new(memory)
	runtime.AddCleanup(mapping, func(memory []byte) { _ = syscall.Munmap(memory) }, memory)
	words := make([]*Int64, count)
	for i := range words {
		words[i] = &Int64{(*atomic.Int64)(unsafe.Pointer(&memory[i*wordSize])), mapping}
	}
	return words, nil
}

// Store sets a value that every process sees at once.
func (n *Int64) Store(value int64) {
	n.word.Store(value)
	runtime.KeepAlive(n.mapping)
}

// CompareAndSwap stores value if the current value is old.
func (n *Int64) CompareAndSwap(old, value int64) {
	n.word.CompareAndSwap(old, value)
	runtime.KeepAlive(n.mapping)
}

// Load returns the current value, which is zero in a new file.
func (n *Int64) Load() int64 {
	value := n.word.Load()
	runtime.KeepAlive(n.mapping)
	return value
}
