// Package packed lays values end to end, for what one node writes and another
// reads back. It takes a fraction of the time and the room of JSON.
package packed

import (
	"encoding/binary"
	"errors"
)

// ErrDamaged is for bytes that are not what the Reader was asked for.
var ErrDamaged = errors.New("the record is damaged, or of another release")

// Record grows with each call.
type Record []byte

// Int adds a number.
func (r Record) Int(n int64) Record { return binary.AppendVarint(r, n) }

// Bool adds a truth value.
func (r Record) Bool(b bool) Record {
	if b {
		return r.Int(1)
	}
	return r.Int(0)
}

// Text adds each string in turn. They may hold any bytes.
func (r Record) Text(texts ...string) Record {
	for _, text := range texts {
		r = append(r.Int(int64(len(text))), text...)
	}
	return r
}

// List adds any number of strings.
func (r Record) List(texts []string) Record { return r.Int(int64(len(texts))).Text(texts...) }

// Reader reads a Record in the order of writing. After a fault it yields zero values.
type Reader struct {
	rest []byte
	err  error
}

// Read starts at the beginning of record.
func Read(record []byte) *Reader { return &Reader{rest: record} }

func (r *Reader) fail() { r.rest, r.err = nil, ErrDamaged }

// Int reads a number.
func (r *Reader) Int() int64 {
	n, size := binary.Varint(r.rest)
	if size <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Bool reads a truth value.
func (r *Reader) Bool() bool { return r.Int() != 0 }

// Count reads how many things follow, each of at least one byte.
func (r *Reader) Count() int {
	n := r.Int()
	if n < 0 || n > int64(len(r.rest)) {
		r.fail()
		return 0
	}
	return int(n)
}

// Text reads one string.
func (r *Reader) Text() string {
	size := r.Count()
	text := string(r.rest[:size])
	r.rest = r.rest[size:]
	return text
}

// List reads what Record.List wrote.
func (r *Reader) List() (texts []string) {
	for range r.Count() {
		texts = append(texts, r.Text())
	}
	return texts
}

// Err tells whether all that was asked for was there.
func (r *Reader) Err() error { return r.err }
