package eventio

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip70"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy/storage/vector"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

// maxCompared is how many local events one comparison holds in memory, at
// about 100 bytes each.
const maxCompared = 500_000

var (
	// tooMany is how relays refuse to compare a large set. NIP-77 gives no code for it.
	tooMany    = regexp.MustCompile(`(?i)too[ _](many|big|large)|more than \d+`)
	errTooMany = errors.New("too many events to compare at once")
)

// Syncer brings a store and a relay to hold the same events.
type Syncer struct {
	Store  Store
	Relay  *relayclient.Conn
	Filter Filter
	Limits Limits

	Download, Upload bool
	// Private lets private messages be uploaded. Without it the relay does not
	// even learn their ids.
	Private bool
	// DryRun only counts the differences.
	DryRun bool

	// Progress is told how many of the events found so far have been dealt with.
	Progress func(done, found int)
	// Failed is told of each event that could not be moved.
	Failed func(id string, fault error)

	pause time.Duration // after a first "rate-limited"; tests shorten it
}

// Report is what a sync found and did.
type Report struct {
	OnlyHere  int `json:"onlyHere"`
	OnlyThere int `json:"onlyThere"`

	Received Tally `json:"received"`
	// Protected events (NIP-70) are the relay's to keep, and are not copied.
	Protected int `json:"protected"`
	// Withheld events were listed by the relay, which then did not send them.
	Withheld int `json:"withheld"`

	Sent    int `json:"sent"`
	Refused int `json:"refused"`
}

// Failures counts the events that Failed was told of.
func (r Report) Failures() int { return r.Received.Bad + r.Withheld + r.Refused }

// String leaves out what did not occur.
func (r Report) String() string {
	text := fmt.Sprintf("%d only here, %d only there", r.OnlyHere, r.OnlyThere)
	if r.Received != (Tally{}) {
		text += "; received: " + r.Received.String()
	}
	for _, c := range []counter{
		{count: &r.Protected, label: "protected and left there"}, {count: &r.Withheld, label: "withheld by the relay"},
		{count: &r.Sent, label: "sent"}, {count: &r.Refused, label: "refused by the relay"},
	} {
		if *c.count > 0 {
			text += fmt.Sprint("; ", *c.count, " ", c.label)
		}
	}
	return text
}

// syncing is one run of a Syncer.
type syncing struct {
	Syncer
	mu           sync.Mutex // guards the rest, and calls to Progress and Failed
	report       Report
	done, found  int
	unsaved      []*nostr.Event // received since the last commit
	unsavedBytes int
}

// Sync compares by negentropy (NIP-77) and moves what differs. What it has
// moved before an error stays, so running it again goes on from there.
func (s Syncer) Sync(ctx context.Context) (Report, error) {
	if s.Filter.stored().Limit != events.NoLimit {
		return Report{}, errors.New(`the filter has a "limit", which the two sides would apply to different events; use "since"`)
	}
	if s.pause == 0 {
		s.pause = time.Second
	}
	run := &syncing{Syncer: s}
	err := run.span(ctx, s.Filter)
	return run.report, err
}

// span syncs the events of a filter, by halves of its time while they are too
// many for either side.
func (s *syncing) span(ctx context.Context, filter Filter) error {
	difference, err := s.compare(ctx, filter)
	if f := filter.stored(); errors.Is(err, errTooMany) && max(f.Since, 0) < f.Until {
		since, now := max(f.Since, 0), time.Now().Unix()
		middle := since + (f.Until-since)/2
		if since <= now && now < middle { // the future is long and nearly empty
			middle = now
		}
		if err := s.span(ctx, filter.between(since, middle)); err != nil {
			return err
		}
		return s.span(ctx, filter.between(middle+1, f.Until))
	}
	if err != nil {
		return err
	}

	s.report.OnlyHere += len(difference.OnlyLocal)
	s.report.OnlyThere += len(difference.OnlyRemote)
	if !s.Download || s.DryRun {
		difference.OnlyRemote = nil
	}
	if !s.Upload || s.DryRun {
		difference.OnlyLocal = nil
	}
	s.found += len(difference.OnlyLocal) + len(difference.OnlyRemote)
	// Down first: what the relay has replaced or deleted is then not sent back.
	if err := s.download(ctx, filter.remote, difference.OnlyRemote); err != nil {
		return err
	}
	return s.upload(ctx, difference.OnlyLocal)
}

func (s *syncing) compare(ctx context.Context, filter Filter) (difference relayclient.Difference, err error) {
	local := vector.New()
	err = s.Store.Query(ctx, asOperator(filter.stored()), func(r events.Record) error {
		if local.Size() == maxCompared {
			return errTooMany
		}
		shared, err := s.shares(r)
		if shared {
			local.Insert(nostr.Timestamp(r.CreatedAt), strings.Clone(r.ID))
		}
		return errors.Join(err, context.Cause(ctx))
	})
	if err != nil {
		return difference, err
	}
	local.Seal()
	err = s.patiently(ctx, func() (err error) {
		difference, err = s.Relay.Reconcile(ctx, filter.remote, local)
		return err
	})
	if refusal, ok := errors.AsType[*relayclient.RefusedError](err); ok && tooMany.MatchString(refusal.Reason) {
		err = fmt.Errorf("%w: %w", errTooMany, err)
	}
	return difference, err
}

// shares reports whether another relay may learn of a stored event.
func (s *syncing) shares(r events.Record) (bool, error) {
	if events.Private(r.Kind) && !s.Private {
		return false, nil
	}
	if !strings.Contains(r.JSON, `["-"`) {
		return true, nil
	}
	event, err := r.Event()
	return err == nil && !nip70.IsProtected(*event), err
}
