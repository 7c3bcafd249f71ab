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

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// asText drops a byte-order mark and decodes UTF-16, as editors may have saved it.
func asText(r io.Reader) io.Reader {
	return transform.NewReader(r, unicode.BOMOverride(encoding.Nop.NewDecoder()))
}

// bounded fails, rather than ends, once it has given what is left.
type bounded struct {
	r       io.Reader
	left    int64
	refusal error
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, b.refusal
	}
	return n, err
}

func atMost(r io.Reader, bytes int64) io.Reader {
	return &bounded{r, bytes, fmt.Errorf("it is over %d bytes", bytes)}
}

func readRecord(r io.Reader, into any) error {
	text, err := io.ReadAll(asText(atMost(r, maxRecord)))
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

// inFile quotes the name, which could otherwise drive a terminal.
func inFile(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%.300q: %w", name, err)
}

// eachLine skips blank lines, and takes LF, CRLF or CR.
func eachLine(r io.Reader, take func([]byte) error) error {
	lines := bufio.NewScanner(asText(r))
	lines.Buffer(nil, maxPart)
	for number := 1; lines.Scan() && lines.Err() == nil; number++ {
		if err := takeAll(lines.Bytes(), take); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return lines.Err()
}

func takeAll(line []byte, take func([]byte) error) error {
	for part := range bytes.SplitSeq(line, []byte{'\r'}) {
		if part = bytes.TrimSpace(part); len(part) > 0 {
			if err := take(part); err != nil {
				return err
			}
		}
	}
	return nil
}

// document is a line of the index whose file is yet to be read.
type document struct {
	listed
	path resource.Path
}

// contents reads an archive's parts, be they packed or in a folder.
type contents struct {
	visitor Visitor
	seen    Totals
}

// index visits the containers in one part, and hands over its documents.
func (c *contents) index(r io.Reader, found func(document) error) error {
	return eachLine(atMost(r, maxPart), func(line []byte) (err error) {
		var d document
		if err := json.Unmarshal(line, &d.listed); err != nil {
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

func (c *contents) document(d document, size int64, body io.Reader) error {
	body = io.LimitReader(body, size)
	if want := strings.ToLower(strings.TrimSpace(d.SHA256)); want != "" {
		body = &verified{body, sha256.New(), want}
	}
	if err := c.visitor.Resource(Resource{Path: d.path, MediaType: strings.TrimSpace(d.Type), Modified: d.Modified, Size: size, Body: body}); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, body)
	return err
}

func (c *contents) events(r io.Reader) error {
	return eachLine(r, func(line []byte) error {
		c.seen.Events++
		return c.visitor.Event(line)
	})
}

func (c *contents) end(r io.Reader) error {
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

type verified struct {
	r    io.Reader
	sum  hash.Hash
	want string
}

func (v *verified) Read(p []byte) (int, error) {
	n, err := v.r.Read(p)
	if v.sum.Write(p[:n]); errors.Is(err, io.EOF) && hex.EncodeToString(v.sum.Sum(nil)) != v.want {
		err = errDamaged
	}
	return n, err
}
