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

// eventPartSize is roughly the size of one file of events. A tar header needs the size in
// advance, so that much is buffered first.
const eventPartSize = 1 << 20

// Writer streams an archive. Call Resources, then Event, and finally End.
type Writer struct {
	gzip   *gzip.Writer
	tar    *tar.Writer
	now    time.Time
	totals Totals

	parts  map[string]int
	events bytes.Buffer
}

// NewWriter begins an archive by writing its manifest.
func NewWriter(out io.Writer, m Manifest) (*Writer, error) {
	compressed, _ := gzip.NewWriterLevel(out, gzip.BestSpeed) // The level is valid.
	w := &Writer{gzip: compressed, tar: tar.NewWriter(compressed), now: m.Exported, parts: map[string]int{}}
	m.Format, m.Version = formatName, formatVersion
	return w, w.writeRecord(manifestName, m)
}

func (w *Writer) writeFile(name string, modified time.Time, size int64, body io.Reader) error {
	if err := w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeReg, Name: name, Mode: 0o600, ModTime: modified, Size: size}); err != nil {
		return err
	}
	_, err := io.CopyN(w.tar, body, size)
	return err
}

func (w *Writer) writeRecord(name string, value any) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return w.writeFile(name, w.now, int64(len(text)+1), bytes.NewReader(append(text, '\n')))
}

func (w *Writer) writePart(folder string, lines *bytes.Buffer) error {
	if lines.Len() == 0 {
		return nil
	}
	w.parts[folder]++
	return w.writeFile(fmt.Sprintf("%s%08d.jsonl", folder, w.parts[folder]), w.now, int64(lines.Len()), lines)
}

// Resources writes one part of the index, and the files that it lists.
func (w *Writer) Resources(batch []podfs.Stored) error {
	var index bytes.Buffer
	lines := json.NewEncoder(&index)
	lines.SetEscapeHTML(false)
	for _, s := range batch {
		line := indexEntry{Path: s.Path.String(), Modified: s.Modified.UTC()}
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
	err := w.writePart(indexFolder, &index)
	for _, s := range batch {
		switch {
		case err != nil:
			return err
		case s.Path.IsContainer():
			err = w.tar.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: fileName(s.Path), Mode: 0o700, ModTime: s.Modified})
		default:
			err = w.writeFile(fileName(s.Path), s.Modified, s.Size, s.Body)
		}
		w.totals.Resources++
	}
	return err
}

// Event adds one event, given as JSON.
func (w *Writer) Event(json string) error {
	w.totals.Events++
	if w.events.WriteString(json + "\n"); w.events.Len() < eventPartSize {
		return nil
	}
	return w.writePart(eventFolder, &w.events)
}

// End completes the archive. Readers refuse an archive that was not ended.
func (w *Writer) End(changed bool) error {
	w.totals.Changed = changed
	if err := w.writePart(eventFolder, &w.events); err != nil {
		return err
	}
	if err := w.writeRecord(endName, w.totals); err != nil {
		return err
	}
	if err := w.tar.Close(); err != nil {
		return err
	}
	return w.gzip.Close()
}
