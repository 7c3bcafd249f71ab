package archive

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// asText drops a byte-order mark and decodes UTF-16, in case a text editor saved the file that
// way.
func asText(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(encoding.Nop.NewDecoder()))
}

// limitedReader is like io.LimitedReader, but returns errLimit in place of io.EOF when the
// input exceeds the limit.
type limitedReader struct {
	r         io.Reader
	remaining int64
	errLimit  error
}

func (b *limitedReader) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.remaining -= int64(n); b.remaining < 0 {
		return 0, b.errLimit
	}
	return n, err
}

func limitReader(r io.Reader, bytes int64) io.Reader {
	return &limitedReader{r, bytes, fmt.Errorf("it is over %s", bytesize.Readable(bytes))}
}

func readRecord(r io.Reader, into any) error {
	text, err := io.ReadAll(asText(limitReader(r, maxRecord)))
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

func readManifest(r io.Reader) (m Manifest, err error) {
	if err = readRecord(r, &m); err == nil {
		err = m.check()
	}
	return m, inFile(manifestName, err)
}

// inFile adds a file's name to an error. The name is quoted, because it is untrusted and could
// hold terminal control codes.
func inFile(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.300q: %w", name, err)
}

// eachLine calls visit for each line that is not blank. Lines may end in LF, CRLF or CR.
func eachLine(r io.Reader, visit func([]byte) error) error {
	lines := bufio.NewScanner(asText(r))
	lines.Buffer(nil, maxPart)
	for number := 1; lines.Scan() && lines.Err() == nil; number++ {
		if err := splitAtCR(lines.Bytes(), visit); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return lines.Err()
}

// splitAtCR handles lines that end in a bare CR, which bufio.Scanner does not split.
func splitAtCR(line []byte, visit func([]byte) error) error {
	for part := range bytes.SplitSeq(line, []byte{'\r'}) {
		if part = bytes.TrimSpace(part); len(part) > 0 {
			if err := visit(part); err != nil {
				return err
			}
		}
	}
	return nil
}

// document is an index entry whose file has not been read yet.
type document struct {
	indexEntry
	path resource.Path
}

// partReader reads the files of an archive, whether they come from a tar stream or a folder.
type partReader struct {
	visitor Visitor
	seen    Totals
}

// readIndex reads one index file. It visits the containers at once, and calls found for each
// document, whose content is in a separate file.
func (c *partReader) readIndex(r io.Reader, found func(document) error) error {
	return eachLine(limitReader(r, maxPart), func(line []byte) (err error) {
		var d document
		if err := json.Unmarshal(line, &d.indexEntry); err != nil {
			return err
		}
		if d.path, err = resource.ParsePath(strings.TrimSpace(d.Path)); err != nil {
			return inFile(d.Path, err)
		}
		c.seen.Resources++
		if !d.path.IsContainer() {
			return found(d)
		}
		container := Resource{Path: d.path, MediaType: turtle, Modified: d.Modified, Size: int64(len(d.Statements)), Body: strings.NewReader(d.Statements)}
		return inFile(d.Path, c.visitor.Resource(container))
	})
}

func (c *partReader) readDocument(d document, size int64, body io.Reader) error {
	body = io.LimitReader(body, size)
	if want := strings.ToLower(strings.TrimSpace(d.SHA256)); want != "" {
		body = &checksumReader{body, sha256.New(), want}
	}
	if err := c.visitor.Resource(Resource{Path: d.path, MediaType: strings.TrimSpace(d.Type), Modified: d.Modified, Size: size, Body: body}); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, body)
	return err
}

func (c *partReader) readEvents(r io.Reader) error {
	return eachLine(r, func(line []byte) error {
		c.seen.Events++
		return c.visitor.Event(line)
	})
}

func (c *partReader) readEnd(r io.Reader) error {
	var want Totals
	if err := readRecord(r, &want); err != nil {
		return err
	}
	if c.seen.Changed = want.Changed; c.seen != want {
		return fmt.Errorf("it counts %d resources and %d events, but the archive has %d and %d", want.Resources, want.Events, c.seen.Resources, c.seen.Events)
	}
	return nil
}

var errDamaged = errors.New("it does not match its sha256 in the index; if you changed it on purpose, take that field out")

// checksumReader returns errDamaged in place of io.EOF if what was read has the wrong hash.
type checksumReader struct {
	r    io.Reader
	sum  hash.Hash
	want string
}

func (v *checksumReader) Read(p []byte) (int, error) {
	n, err := v.r.Read(p)
	if v.sum.Write(p[:n]); errors.Is(err, io.EOF) && hex.EncodeToString(v.sum.Sum(nil)) != v.want {
		err = errDamaged
	}
	return n, err
}
