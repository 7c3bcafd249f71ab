package notify

import (
	"context"
	"encoding/base64"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const (
	// maxInURL is the largest ticket that fits the headers that proxies allow by default.
	maxInURL = 1024
	// storedPrefix starts the token of a larger ticket, which is kept in the store.
	storedPrefix = "."
)

// A ticket lets a legacy socket subscribe to one private topic as its reader. It
// is sealed into its URL, so that a read causes no write.
type ticket struct {
	topic      podfs.Place
	subscriber Subscriber
	expires    time.Time
}

type ticketKey struct {
	holder string
	topic  podfs.Place
}

// issued is a ticket that is handed out again until renewal.
type issued struct {
	updatesVia []string
	renewal    time.Time
}

// UpdatesVia is the header that names the legacy socket for public topics.
func (s *Service) UpdatesVia() []string { return s.updatesVia }

// Ticket returns the Updates-Via header for a reader of a private topic. Calls with
// the same holder must pass the same subscriber.
func (s *Service) Ticket(ctx context.Context, holder string, topic podfs.Place, subscriber func() (Memo, error)) ([]string, error) {
	key, now := ticketKey{holder, topic}, time.Now()
	if t, ok := s.tickets.Get(key); ok && now.Before(t.renewal) {
		return t.updatesVia, nil
	}
	memo, err := subscriber()
	if err != nil {
		return nil, err
	}
	expires := now.Add(s.options.Lifetime)
	record := packed.Record{}.Text(string(topic.Pod), topic.Path.String(), string(memo)).Int(expires.UnixMilli())
	var token string
	if len(record) <= maxInURL {
		token = base64.RawURLEncoding.EncodeToString(s.sealer.seal(forTicket, "", record))
	} else if token, err = s.storeSealed(ctx, forTicket, record, expires); err == nil {
		token = storedPrefix + token
	} else {
		return nil, err
	}
	t := issued{[]string{s.updatesVia[0] + "?ticket=" + token}, now.Add(s.options.Lifetime / 2)}
	s.tickets.Add(key, t)
	return t.updatesVia, nil
}

// findTicket returns nil for one that is forged or has run out.
func (s *Service) findTicket(ctx context.Context, token string) (*ticket, error) {
	var record []byte
	if token, isStored := strings.CutPrefix(token, storedPrefix); isStored {
		var err error
		if record, _, err = s.loadSealed(ctx, forTicket, token); err != nil {
			return nil, err
		}
	} else if sealed, err := base64.RawURLEncoding.DecodeString(token); err == nil {
		record = s.sealer.open(forTicket, "", sealed)
	}
	r := packed.Read(record)
	pod, path, memo, expires := podfs.Name(r.Text()), r.Text(), Memo(r.Text()), time.UnixMilli(r.Int())
	if r.Err() != nil || !time.Now().Before(expires) {
		return nil, nil
	}
	topic, err := resource.ParsePath(path)
	subscriber, recallErr := s.options.Recall(memo)
	if err != nil || recallErr != nil {
		return nil, nil // Another release issued it.
	}
	return &ticket{podfs.Place{Pod: pod, Path: topic}, subscriber, expires}, nil
}
