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

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/webid"
)

// One transaction stores at most this much, because a running server's writes wait for it.
const (
	batchEvents = 500
	batchBytes  = 2 << 20
)

// spool keeps verified events in a temporary file until the rest of an import has been
// checked.
type spool struct {
	*Service
	quota  int64
	dryRun bool

	keys  []string
	bytes int64
	file  *os.File
	out   *bufio.Writer
}

func (s *spool) add(json []byte, owner *webid.Profile) error {
	if s.bytes += int64(len(json)); s.bytes > s.quota {
		return fault.FromSetting("--quota", fmt.Errorf("the events are over %s, which is as much again as the pod may hold", bytesize.Readable(s.quota)))
	}
	if len(json) > 2*s.EventLimits.Size { // Allow for spaces and escapes, which the limit does not count.
		return fault.FromSetting("--max-message", fmt.Errorf("longer than %s", bytesize.Readable(int64(s.EventLimits.Size))))
	}
	event, err := signed.ParseEvent(json)
	if err != nil {
		return err
	}
	if err := errors.Join(signed.Verify(event), s.EventLimits.Check(event)); err != nil {
		return err
	}
	if !s.belongsToOwner(event, owner) {
		return fmt.Errorf("event %s is neither by a key in the profile nor a private message to one", event.ID)
	}
	if s.dryRun {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp(s.TempDir, "import-"); err != nil {
			return err
		}
		s.out = bufio.NewWriter(s.file)
		_ = os.Remove(s.file.Name()) // Unlink it at once where the system allows, so that a crash leaves nothing.
	}
	_, _ = s.out.Write(json) // WriteByte returns the same error.
	return s.out.WriteByte('\n')
}

func (s *spool) belongsToOwner(e *nostr.Event, owner *webid.Profile) bool {
	if s.keys == nil && owner != nil {
		for _, key := range owner.NostrKeys() {
			s.keys = append(s.keys, hex.EncodeToString(key[:]))
		}
	}
	return slices.Contains(s.keys, e.PubKey) || events.Private(e.Kind) && e.Tags.ContainsAny("p", s.keys)
}

// store saves the events in short transactions, and adds to skipped the number that the relay
// did not take. It hands the last batch to commit, which saves it in the transaction that
// creates the account. So an account never appears without its events, and an import that is
// killed part way can be run again.
func (s *spool) store(ctx context.Context, skipped *int, commit func(last func(context.Context) error) error) error {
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
			*skipped, batch, size = *skipped+refused, nil, 0
		}
		event, err := signed.ParseEvent(json)
		batch, size = append(batch, event), size+len(json)
		return err
	})
	if err == nil {
		err = commit(save)
		*skipped += refused
	}
	return err
}

func (s *spool) each(visit func(json []byte) error) error {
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
		if err := visit(lines.Bytes()); err != nil {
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
