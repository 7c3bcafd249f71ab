package moving

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// FileName is the suggested name of a pod's archive.
func FileName(name podfs.Name) string { return name.String() + ".nostrpod.tar.gz" }

// Export streams a member's archive.
func (s *Service) Export(ctx context.Context, name podfs.Name, out io.Writer) error {
	keys, err := s.ownKeys(ctx, name)
	if err != nil {
		return err
	}
	usage, err := s.Pods.Usage(ctx, name)
	if err != nil {
		return err
	}
	w, err := archive.NewWriter(out, archive.Manifest{
		Name: name.String(), Pod: s.Pods.URL(name), WebID: s.Pods.WebID(name), Server: s.URL.String(),
		Keys: keys, Bytes: usage.Used, Exported: time.Now().UTC().Truncate(time.Second),
	})
	if err != nil {
		return err
	}
	changed, err := s.Pods.Walk(ctx, name, w.Resources)
	if err != nil {
		return err
	}
	if err := s.eachEvent(ctx, keys, w.Event); err != nil {
		return err
	}
	return w.End(changed)
}

// Count counts what Export would write.
func (s *Service) Count(ctx context.Context, name podfs.Name) (c Counts, err error) {
	keys, err := s.ownKeys(ctx, name)
	if err != nil {
		return c, err
	}
	_, err = s.Pods.Walk(ctx, name, func(batch []podfs.Stored) error {
		for _, stored := range batch {
			c.Resources++
			c.Bytes += stored.Size
		}
		return context.Cause(ctx)
	})
	if err == nil {
		err = s.eachEvent(ctx, keys, func(string) error { c.Events++; return nil })
	}
	return c, err
}

// ownKeys returns the keys whose holders have signed in to the account. Anyone can list a
// stranger's key in a profile, and that must not export the stranger's messages.
func (s *Service) ownKeys(ctx context.Context, name podfs.Name) ([]didresolver.Key, error) {
	if _, err := s.Accounts.ByName(ctx, name); err != nil {
		return nil, err
	}
	listed, err := s.Accounts.Keys(ctx, name)
	keys := []didresolver.Key{}
	for _, info := range listed {
		if key, err := didresolver.ParseKey(info.Npub); err == nil && info.SignsIn && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, err
}

// eachEvent visits the events that the keys wrote, and the private messages sent to them.
func (s *Service) eachEvent(ctx context.Context, keys []didresolver.Key, visit func(json string) error) error {
	if len(keys) == 0 {
		return nil
	}
	var own []string
	for _, key := range keys {
		own = append(own, key.Hex())
	}
	written := nostr.Filter{Authors: own}
	received := nostr.Filter{Kinds: []int{nostr.KindEncryptedDirectMessage, nostr.KindGiftWrap}, Tags: nostr.TagMap{"p": own}}
	for _, wanted := range []nostr.Filter{written, received} {
		filter, err := events.FilterOf(wanted)
		if err != nil {
			return err
		}
		err = s.Events.Query(ctx, events.Query{Filter: filter, Reader: events.Reader{Keys: own}}, func(r events.Record) error {
			if wanted.Authors == nil && slices.Contains(own, r.PubKey) {
				return nil // The first filter has already matched it.
			}
			if err := context.Cause(ctx); err != nil {
				return err
			}
			return visit(r.JSON)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
