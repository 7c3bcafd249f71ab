//go:build unix

package beacon

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// Shared reports whether beacons show anything on this system.
const Shared = true

const wordSize = 8

// A Beacon is one word of a file that is mapped into memory.
type Beacon struct {
	word    *atomic.Int64
	mapping *[]byte // unmapped once no beacon refers to it
}

// Open maps the first count words of a file, which it makes if need be.
func Open(path string, count int) ([]*Beacon, error) {
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	// Writing past the words allots their disk block and leaves them alone. A
	// full disk then fails here, and not as a fault on the mapping.
	if _, err := file.WriteAt([]byte{0}, int64(count*wordSize)); err != nil {
		return nil, err
	}
	memory, err := syscall.Mmap(int(file.Fd()), 0, count*wordSize, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map %s: %w", path, err)
	}
	mapping := new(memory)
	runtime.AddCleanup(mapping, func(memory []byte) { _ = syscall.Munmap(memory) }, memory)
	beacons := make([]*Beacon, count)
	for i := range beacons {
		beacons[i] = &Beacon{(*atomic.Int64)(unsafe.Pointer(&memory[i*wordSize])), mapping}
	}
	return beacons, nil
}

// Show is seen at once by every process.
func (b *Beacon) Show(value int64) {
	b.word.Store(value)
	runtime.KeepAlive(b.mapping)
}

// Replace is Show, if old is still shown.
func (b *Beacon) Replace(old, value int64) {
	b.word.CompareAndSwap(old, value)
	runtime.KeepAlive(b.mapping)
}

// Read returns zero until something is shown.
func (b *Beacon) Read() int64 {
	value := b.word.Load()
	runtime.KeepAlive(b.mapping)
	return value
}
