package moving

import (
	"bufio"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/webid"
)

// One commit takes at most this much, as a running server's writes wait for it.
const (
	batchEvents = 500
	batchBytes  = 2 << 20
)

// spool holds checked events until the rest of an import has been checked too.
type spool struct {
	*Service
	quota    int64
	rehearse bool

	keys  []string
	bytes int64
	file  *os.File
	out   *bufio.Writer
}

func (s *spool) add(json []byte, owner *webid.Profile) error {
	if s.bytes += int64(len(json)); s.bytes > s.quota {
		return fmt.Errorf("the events are over %d bytes, which is as much again as the pod may hold (--quota)", s.quota)
	}
	if len(json) > 2*s.EventLimits.Size { // Spaces and escapes may pad it.
		return fmt.Errorf("longer than %d bytes (--max-message)", s.EventLimits.Size)
	}
	event, err := signed.ParseEvent(json)
	if err != nil {
		return err
	}
	if err := errors.Join(signed.Verify(event), s.EventLimits.Check(event)); err != nil {
		return err
	}
	if !s.belongs(event, owner) {
		return fmt.Errorf("event %s is neither by a key in the profile nor a private message to one", event.ID)
	}
	if s.rehearse {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.TempDir, "import-"); err != nil {
			return err
		}
		s.out = bufio.NewWriter(s.file)
		_ = os.Remove(s.file.Name()) // Where the system allows it, not even a crash leaves the file.
	}
	_, _ = s.out.Write(json) // A bufio.Writer repeats its error.
	return s.out.WriteByte('\n')
}

func (s *spool) belongs(e *nostr.Event, owner *webid.Profile) bool {
	if s.keys == nil && owner != nil {
		for _, key := range owner.NostrKeys() {
			s.keys = append(s.keys, hex.EncodeToString(key[:]))
		}
	}
	return slices.Contains(s.keys, e.PubKey) || events.Private(e.Kind) && e.Tags.ContainsAny("p", s.keys)
}

// store saves the events in short transactions, and leaves the last of them to
// commit, for its own. An account thus never appears without its events, and an
// import that is killed among them can be run again.
func (s *spool) store(ctx context.Context, unwanted *int, commit func(last func(context.Context) error) error) error {
	var batch []*nostr.Event
	var refused int
	save := func(ctx context.Context) error {
		outcomes, err := s.Events.SaveAll(ctx, batch)
		refused = len(slices.DeleteFunc(outcomes, func(outcome error) bool { return outcome == nil }))
		return err
	}
	size := 0
	err := s.each(func(json []byte) error {
		if len(batch) == batchEvents || size > batchBytes {
			if err := save(ctx); err != nil {
				return err
			}
			*unwanted, batch, size = *unwanted+refused, nil, 0
		}
		event, err := signed.ParseEvent(json)
		batch, size = append(batch, event), size+len(json)
		return err
	})
	if err == nil {
		err = commit(save)
		*unwanted += refused
	}
	return err
}

func (s *spool) each(take func(json []byte) error) error {
	if s.file == nil {
		return nil
	}
	if err := s.out.Flush(); err != nil {
		return err
	}
	if _, err := s.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	lines := bufio.NewScanner(s.file)
	lines.Buffer(nil, 2*s.EventLimits.Size+1)
	for lines.Scan() {
		if err := take(lines.Bytes()); err != nil {
			return err
		}
	}
	return lines.Err()
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close() // Nothing in it is needed any more.
		_ = os.Remove(s.file.Name())
	}
}
