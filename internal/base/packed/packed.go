// Package packed is a compact binary encoding for messages between nodes. Values follow each
// other without names, which takes a fraction of the time and space of JSON.
package packed

import (
	"encoding/binary"
	"errors"
)

// ErrDamaged means that a record does not hold the values that the Reader was asked for.
var ErrDamaged = errors.New("the record is damaged, or of another release")

// Record is an encoded sequence of values. Like append, each method returns the extended
// record.
type Record []byte

// Int adds a number.
func (r Record) Int(n int64) Record { return binary.AppendVarint(r, n) }

// Bool adds a boolean.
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

// Reader decodes a Record's values in the order in which they were added. After an error it
// returns zero values.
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

// Bool reads a boolean.
func (r *Reader) Bool() bool { return r.Int() != 0 }

// Count reads the number of items that follow. Each item takes at least one byte, so a number
// larger than the rest of the record is an error.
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

// Err returns ErrDamaged if any read so far has failed.
func (r *Reader) Err() error { return r.err }
