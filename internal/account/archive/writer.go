package archive

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs"
)

// eventPart is about the size of one file of events. A tar header needs a size,
// so that much is gathered first.
const eventPart = 1 << 20

// Writer streams an archive: resources, then events, then End.
type Writer struct {
	gzip   *gzip.Writer
	tar    *tar.Writer
	now    time.Time
	totals Totals

	parts  map[string]int
	events bytes.Buffer
}

// NewWriter writes the manifest.
func NewWriter(out io.Writer, m Manifest) (*Writer, error) {
	compressed, _ := gzip.NewWriterLevel(out, gzip.BestSpeed) // The level is valid.
	w := &Writer{gzip: compressed, tar: tar.NewWriter(compressed), now: m.Exported, parts: map[string]int{}}
	m.Format, m.Version = formatName, formatVersion
	return w, w.record(manifestName, m)
}

func (w *Writer) file(name string, modified time.Time, size int64, body io.Reader) error {
	if err := w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeReg, Name: name, Mode: 0o600, ModTime: modified, Size: size}); err != nil {
		return err
	}
	_, err := io.CopyN(w.tar, body, size)
	return err
}

func (w *Writer) record(name string, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return w.file(name, w.now, int64(len(text)+1), bytes.NewReader(append(text, '\n')))
}

func (w *Writer) part(folder string, lines *bytes.Buffer) error {
	if lines.Len() == 0 {
		return nil
	}
	w.parts[folder]++
	return w.file(fmt.Sprintf("%s%08d.jsonl", folder, w.parts[folder]), w.now, int64(lines.Len()), lines)
}

// Resources writes one part of the index, and the files that it lists.
func (w *Writer) Resources(batch []podfs.Stored) error {
	var index bytes.Buffer
	lines := json.NewEncoder(&index)
	lines.SetEscapeHTML(false)
	for _, s := range batch {
		line := listed{Path: s.Path.String(), Modified: s.Modified.UTC()}
		if s.Path.IsContainer() {
			statements, err := io.ReadAll(s.Body)
			if err != nil {
				return err
			}
			line.Statements = string(statements)
		} else {
			line.Type, line.SHA256 = s.MediaType, hex.EncodeToString(s.SHA256[:])
		}
		if err := lines.Encode(line); err != nil {
			return err
		}
	}
	err := w.part(indexFolder, &index)
	for _, s := range batch {
		switch {
		case err != nil:
			return err
		case s.Path.IsContainer():
			err = w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: fileName(s.Path), Mode: 0o700, ModTime: s.Modified})
		default:
			err = w.file(fileName(s.Path), s.Modified, s.Size, s.Body)
		}
		w.totals.Resources++
	}
	return err
}

// Event takes one event's JSON.
func (w *Writer) Event(json string) error {
	w.totals.Events++
	if w.events.WriteString(json + "\n"); w.events.Len() < eventPart {
		return nil
	}
	return w.part(eventFolder, &w.events)
}

// End completes the archive. No reader takes one without it.
func (w *Writer) End(changed bool) error {
	w.totals.Changed = changed
	if err := w.part(eventFolder, &w.events); err != nil {
		return err
	}
	if err := w.record(endName, w.totals); err != nil {
		return err
	}
	if err := w.tar.Close(); err != nil {
		return err
	}
	return w.gzip.Close()
}
