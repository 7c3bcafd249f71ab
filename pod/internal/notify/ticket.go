package notify

import (
	"context"
	"encoding/base64"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
)

const (
	// maxCarried bytes of a ticket fit the headers that proxies allow by default.
	maxCarried = 1024
	// keptMark starts the token of a longer one, which is in the store.
	keptMark = "."
)

// A ticket lets a legacy socket hear of one private topic as a reader of it. It
// is sealed into its URL, so that a read causes no write.
type ticket struct {
	topic      tree.Place
	subscriber Subscriber
	expires    time.Time
}

type ticketKey struct {
	holder string
	topic  tree.Place
}

// issued is a ticket that is handed out again until renewal.
type issued struct {
	updatesVia []string
	renewal    time.Time
}

// UpdatesVia is the header that names the legacy socket for public topics.
func (s *Service) UpdatesVia() []string { return s.updatesVia }

// Ticket is UpdatesVia for one who may read a private topic. Requests with the
// same holder must have the same subscriber.
func (s *Service) Ticket(ctx context.Context, holder string, topic tree.Place, subscriber func() (Memo, error)) ([]string, error) {
	key, now := ticketKey{holder, topic}, time.Now()
	if t, ok := s.tickets.Get(key); ok && now.Before(t.renewal) {
		return t.updatesVia, nil
	}
	memo, err := subscriber()
	if err != nil {
		return nil, err
	}
	expires := now.Add(s.options.Lifetime)
	record := packed.Record{}.Text(topic.Pod, topic.Path.String(), string(memo)).Int(expires.UnixMilli())
	var token string
	if len(record) <= maxCarried {
		token = base64.RawURLEncoding.EncodeToString(s.seals.seal(forTicket, "", record))
	} else if token, err = s.keep(ctx, forTicket, record, expires); err == nil {
		token = keptMark + token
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
	if token, kept := strings.CutPrefix(token, keptMark); kept {
		var err error
		if record, _, err = s.retrieve(ctx, forTicket, token); err != nil {
			return nil, err
		}
	} else if sealed, err := base64.RawURLEncoding.DecodeString(token); err == nil {
		record = s.seals.open(forTicket, "", sealed)
	}
	r := packed.Read(record)
	pod, path, memo, expires := r.Text(), r.Text(), Memo(r.Text()), time.UnixMilli(r.Int())
	if r.Err() != nil || !time.Now().Before(expires) {
		return nil, nil
	}
	topic, err := resource.ParsePath(path)
	subscriber, fault := s.options.Pods.Recall(memo)
	if err != nil || fault != nil {
		return nil, nil // It is of another release.
	}
	return &ticket{tree.Place{Pod: pod, Path: topic}, subscriber, expires}, nil
}
