package eventio

import (
	"bytes"
	"context"
	"errors"
	"io"
	"regexp"
	"runtime"
	"sync"
	"unicode/utf8"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// One commit holds at most this much, because a running server's writes wait for it.
const (
	batchEvents = 500
	batchBytes  = 2 << 20
)

var (
	// envelope matches an EVENT message from a client or a relay, and captures the event.
	envelope = regexp.MustCompile(`^\[\s*"EVENT"\s*,\s*(?:"(?:[^"\\]|\\.)*"\s*,\s*)?(\{.*\})\s*\]$`)
	// document matches the first line of a JSON array of events, or of an indented event.
	document = regexp.MustCompile(`^(\[\s*(\{|$)|\{$)`)

	errNotLines = errors.New("this is a JSON array or indented JSON, and one event per line is needed; " +
		"convert it with: jq -c 'if type == \"array\" then .[] else . end'")
)

// Importer reads JSONL into a store.
type Importer struct {
	Store  Store
	Limits Limits
	// BadLine is called, in order, for each line that is not a valid event.
	BadLine func(number int, lineErr error)
}

// Import verifies and stores every event in r, which may be compressed. Bad lines do
// not stop it. Even after an error, the events that the tally counts as stored are on
// disk.
func (im Importer) Import(ctx context.Context, r io.Reader) (Tally, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// Reading has a goroutine of its own, as a read from a pipe cannot be interrupted.
	batches, ended := make(chan []line), make(chan error, 1)
	go func() { ended <- im.read(ctx, r, batches) }()

	var tally Tally
	for {
		select {
		case <-ctx.Done():
			return tally, context.Cause(ctx)
		case err := <-ended:
			return tally, err
		case batch := <-batches:
			// Verifying and storing alternate, which leaves the database free for a running server
			// between commits.
			if err := tally.save(ctx, im.Store, im.check(batch, &tally)); err != nil {
				return tally, err
			}
		}
	}
}

func (im Importer) read(ctx context.Context, r io.Reader, batches chan<- []line) error {
	plain, err := decompress(r)
	if err != nil {
		return err
	}
	defer plain.Close()
	text, err := decode(plain)
	if err != nil {
		return err
	}
	lines := newLineReader(text, im.Limits.Size)
	for first := true; err == nil; first = false {
		var batch []line
		if batch, err = readBatch(lines); len(batch) == 0 {
			break
		}
		if first && document.Match(batch[0].text) {
			return errNotLines
		}
		select {
		case batches <- batch:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// readBatch returns the lines that have arrived, without waiting for a full batch, so
// that a live stream is stored as it comes.
func readBatch(lines *lineReader) (batch []line, err error) {
	for size := 0; len(batch) < batchEvents && size < batchBytes && (len(batch) == 0 || !lines.idle()); {
		l, err := lines.next()
		if err != nil {
			return batch, err
		}
		batch, size = append(batch, l), size+len(l.text)
	}
	return batch, nil
}

// check returns the good events of a batch, and reports the other lines.
func (im Importer) check(batch []line, tally *Tally) (good []*nostr.Event) {
	parsed, lineErrs := make([]*nostr.Event, len(batch)), make([]error, len(batch))
	var checking sync.WaitGroup
	workers := runtime.GOMAXPROCS(0)
	for worker := range workers {
		checking.Go(func() {
			for i := worker; i < len(batch); i += workers {
				parsed[i], lineErrs[i] = im.parse(batch[i])
			}
		})
	}
	checking.Wait()
	for i, lineErr := range lineErrs {
		if lineErr == nil {
			good = append(good, parsed[i])
			continue
		}
		tally.Bad++
		im.BadLine(batch[i].number, lineErr)
	}
	return good
}

func (im Importer) parse(l line) (*nostr.Event, error) {
	switch {
	case l.tooLong:
		return nil, im.Limits.tooLarge()
	case !utf8.Valid(l.text):
		return nil, errors.New("not UTF-8: an event saved in another encoding no longer matches its signature")
	case bytes.HasPrefix(l.text, []byte("[")):
		if parts := envelope.FindSubmatch(l.text); parts != nil {
			l.text = parts[1]
		}
	}
	event, err := signed.ParseEvent(l.text)
	if err != nil {
		return nil, err
	}
	if event.ID == "" {
		event.ID = event.GetID()
	}
	if err := signed.Verify(event); err != nil {
		return nil, err
	}
	return event, im.Limits.checkDate(event)
}
