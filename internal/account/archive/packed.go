package archive

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// An archive may decompress to unpackedPerQuota times the pod's quota. That leaves room for
// tar headers, padding, the index and the events.
const unpackedPerQuota = 16

var (
	errNotArchive = errors.New("this is not an archive of `nostrpod export`, which begins with " + manifestName +
		"; if it holds a pod, unpack it and name the pod's folder")
	errCutOff         = errors.New("the archive is cut off; export or copy it again")
	errNotRegularFile = errors.New("it is a link or a device, and a pod holds only files and folders")
	errUnlisted       = errors.New("the index does not list it, or it is there twice")
)

// packed is an archive that is read as a tar stream.
type packed struct {
	manifest Manifest
	stream   *limitedReader
	tar      *tar.Reader
	partReader
	// expected holds the documents that the latest index file lists and that have not been
	// read yet, by file name.
	expected map[string]document
}

// Open begins to read a tar stream, with or without gzip.
func Open(r io.Reader) (Source, error) {
	buffered := bufio.NewReaderSize(r, 64<<10)
	head, err := buffered.Peek(2)
	switch r = buffered; {
	case errors.Is(err, io.EOF):
		return nil, errors.New("the archive is empty")
	case err != nil:
		return nil, err
	case bytes.Equal(head, []byte{0x1f, 0x8b}):
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, describeError(err)
		}
	}
	p := &packed{stream: &limitedReader{r, 4 * maxRecord, errNotArchive}, expected: map[string]document{}}
	p.tar = tar.NewReader(p.stream)
	header, err := p.tar.Next()
	if err != nil || header.Name != manifestName || header.Typeflag != tar.TypeReg {
		return nil, errNotArchive
	}
	if p.manifest, err = readManifest(p.tar); err != nil {
		return nil, describeError(err)
	}
	return p, nil
}

// describeError rewords the errors of tar and gzip for the operator.
func describeError(err error) error {
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errCutOff
	case errors.Is(err, gzip.ErrChecksum), errors.Is(err, gzip.ErrHeader), errors.Is(err, tar.ErrHeader), errors.Is(err, tar.ErrFieldTooLong):
		return fmt.Errorf("the archive is damaged: %w", err)
	}
	return err
}

func (p *packed) Manifest() Manifest { return p.manifest }
func (p *packed) Close() error       { return nil }

func (p *packed) Read(quota int64, v Visitor) (Totals, error) {
	p.visitor = v
	p.stream.remaining = unpackedPerQuota*min(quota, math.MaxInt64/2/unpackedPerQuota) + 4*maxRecord
	p.stream.errLimit = fault.FromSetting("--quota", fmt.Errorf("the archive unpacks to far more than the quota of %s", bytesize.Readable(quota)))
	for {
		header, err := p.tar.Next()
		if errors.Is(err, io.EOF) {
			err = errCutOff
		}
		if err == nil {
			err = inFile(header.Name, p.readEntry(header))
		}
		if err != nil {
			return p.seen, describeError(err)
		}
		if header.Name == endName {
			return p.seen, describeError(p.finish())
		}
	}
}

func (p *packed) readEntry(header *tar.Header) error {
	name := header.Name
	switch {
	case !fs.ValidPath(strings.TrimSuffix(name, "/")) || strings.Contains(name, `\`):
		return errors.New("the path leads out of the archive")
	case header.Typeflag == tar.TypeDir && name != endName:
		return nil // Containers are created from the index.
	case header.Typeflag != tar.TypeReg:
		return errNotRegularFile
	}
	if d, ok := p.expected[name]; ok {
		delete(p.expected, name)
		return p.readDocument(d, header.Size, p.tar)
	}
	if name != endName && !strings.HasPrefix(name, indexFolder) && !strings.HasPrefix(name, eventFolder) {
		return errUnlisted
	}
	for missing := range p.expected {
		return fmt.Errorf("%.300q should have come before it; if the archive was packed anew, unpack it and name the folder", missing)
	}
	switch {
	case name == endName:
		return p.readEnd(p.tar)
	case strings.HasPrefix(name, eventFolder):
		return p.readEvents(p.tar)
	}
	return p.readIndex(p.tar, func(d document) error {
		if _, twice := p.expected[fileName(d.path)]; twice {
			return inFile(d.Path, errors.New("it is there twice"))
		}
		p.expected[fileName(d.path)] = d
		return nil
	})
}

// finish reads to the end of the stream, so that gzip verifies its checksum.
func (p *packed) finish() error {
	if header, err := p.tar.Next(); err == nil {
		return inFile(header.Name, errors.New("it comes after "+endName))
	} else if !errors.Is(err, io.EOF) {
		return err
	}
	_, err := io.Copy(io.Discard, p.stream)
	return err
}
