//go:build unix

package poddb

import (
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"unsafe"
)

const wordSize = 8

// A beacon is one word of a file that is mapped into memory.
type beacon struct {
	word    *atomic.Int64
	mapping *[]byte // unmapped once no beacon refers to it
}

func openBeacons(path string, count int) ([]*beacon, error) {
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
	beacons := make([]*beacon, count)
	for i := range beacons {
		beacons[i] = &beacon{(*atomic.Int64)(unsafe.Pointer(&memory[i*wordSize])), mapping}
	}
	return beacons, nil
}

func (b *beacon) show(value int64) {
	b.word.Store(value)
	runtime.KeepAlive(b.mapping)
}

func (b *beacon) read() int64 {
	value := b.word.Load()
	runtime.KeepAlive(b.mapping)
	return value
}
