package eventio

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const bufferSize = 64 << 10

var (
	gzipMagic = []byte{0x1f, 0x8b}
	zstdMagic = []byte{0x28, 0xb5, 0x2f, 0xfd}
)

// decompress undoes gzip or Zstandard, in which dumps are usually passed around.
func decompress(r io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReaderSize(r, bufferSize)
	head, err := peek(buffered, len(zstdMagic))
	switch {
	case err != nil:
		return nil, err
	case bytes.HasPrefix(head, gzipMagic):
		return gzip.NewReader(buffered)
	case bytes.HasPrefix(head, zstdMagic):
		// This is the largest window that the zstd command accepts without --long.
		decoder, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return io.NopCloser(buffered), nil
}

// decode converts UTF-16, which PowerShell's > writes, to UTF-8. It recognizes UTF-16
// by the first character, which is either a byte-order mark or ASCII.
func decode(r io.Reader) (io.Reader, error) {
	buffered := bufio.NewReaderSize(r, bufferSize)
	head, err := peek(buffered, 2)
	if err != nil || len(head) < 2 {
		return buffered, err
	}
	var order unicode.Endianness
	switch {
	case string(head) == "\xff\xfe" || head[0] != 0 && head[1] == 0:
		order = unicode.LittleEndian
	case string(head) == "\xfe\xff" || head[0] == 0 && head[1] != 0:
		order = unicode.BigEndian
	default:
		return buffered, nil
	}
	return transform.NewReader(buffered, unicode.UTF16(order, unicode.UseBOM).NewDecoder()), nil
}

func peek(r *bufio.Reader, n int) ([]byte, error) {
	head, err := r.Peek(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// line is a line of the input that is not blank.
type line struct {
	number  int
	text    []byte
	tooLong bool // then text is empty
}

// lineReader splits text at LF, CRLF or CR, and keeps at most limit bytes of a line.
type lineReader struct {
	source  *bufio.Reader
	limit   int
	number  int
	afterCR bool
}

func newLineReader(r io.Reader, limit int) *lineReader {
	return &lineReader{source: bufio.NewReaderSize(r, bufferSize), limit: limit}
}

// next returns io.EOF after the last line.
func (r *lineReader) next() (line, error) {
	for {
		l, err := r.read()
		// Files that were joined have a byte-order mark in the middle.
		l.text = bytes.TrimSpace(bytes.TrimPrefix(l.text, []byte("\ufeff")))
		switch {
		case err != nil && !errors.Is(err, io.EOF):
			return line{}, fmt.Errorf("read line %d: %w", l.number, err)
		case len(l.text) > 0 || l.tooLong:
			return l, nil
		case err != nil:
			return line{}, err
		}
	}
}

func (r *lineReader) read() (line, error) {
	r.number++
	l := line{number: r.number}
	for {
		if _, err := r.source.Peek(1); err != nil {
			return l, err
		}
		chunk, _ := r.source.Peek(r.source.Buffered())
		if r.afterCR && chunk[0] == '\n' {
			r.afterCR = false
			_, _ = r.source.Discard(1) // it is buffered
			continue
		}
		text, _, ended := bytes.Cut(chunk, []byte{'\n'})
		text, _, r.afterCR = bytes.Cut(text, []byte{'\r'})
		if l.tooLong = l.tooLong || len(l.text)+len(text) > r.limit; l.tooLong {
			l.text = nil
		} else {
			l.text = append(l.text, text...)
		}
		_, _ = r.source.Discard(min(len(text)+1, len(chunk)))
		if ended || r.afterCR {
			return l, nil
		}
	}
}

// idle reports whether the next line has yet to arrive.
func (r *lineReader) idle() bool {
	waiting, _ := r.source.Peek(r.source.Buffered())
	return len(bytes.TrimSpace(waiting)) == 0
}
