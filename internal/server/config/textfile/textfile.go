// Package textfile reads small text files in the encodings that editors and shells save.
package textfile

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

const maxBytes = 1 << 20

// Read returns a file's text. It drops a byte-order mark, and decodes the UTF-16 that
// PowerShell writes.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(encoding.Nop.NewDecoder())), maxBytes+1))
	if err != nil {
		return "", err
	}
	if len(text) > maxBytes {
		return "", fmt.Errorf("%s is over %s; is it the right file?", path, bytesize.Readable(maxBytes))
	}
	return string(text), nil
}
