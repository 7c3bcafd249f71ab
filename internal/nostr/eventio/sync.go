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
	// tooMany matches the reasons with which relays refuse to compare a large set. NIP-77
	// defines no code for that.
	tooMany    = regexp.MustCompile(`(?i)too[ _](many|big|large)|more than \d+`)
	errTooMany = errors.New("too many events to compare at once")
)

// Syncer copies events between a store and a relay until both hold the same ones.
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

	// Progress is called with how many of the events found so far have been handled.
	Progress func(done, found int)
	// Failed is called for each event that could not be copied.
	Failed func(id string, err error)

	pause time.Duration // the wait after the first "rate-limited" refusal; tests shorten it
}

// Report is what a sync found and did.
type Report struct {
	OnlyHere  int `json:"onlyHere"`
	OnlyThere int `json:"onlyThere"`

	Received Tally `json:"received"`
	// Protected counts the events that only their author may publish (NIP-70), which are
	// not copied.
	Protected int `json:"protected"`
	// Withheld events were listed by the relay, which then did not send them.
	Withheld int `json:"withheld"`

	Sent    int `json:"sent"`
	Refused int `json:"refused"`
}

// Failures counts the events for which Failed was called.
func (r Report) Failures() int { return r.Received.Bad + r.Withheld + r.Refused }

// String lists the differences, and the other counts that are not zero.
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

// syncRun is one run of a Syncer.
type syncRun struct {
	Syncer
	mu           sync.Mutex // guards the rest, and calls to Progress and Failed
	report       Report
	done, found  int
	unsaved      []*nostr.Event // received since the last commit
	unsavedBytes int
}

// Sync compares both sides by negentropy (NIP-77) and copies the events that differ.
// Events copied before an error are kept, so running it again resumes.
func (s Syncer) Sync(ctx context.Context) (Report, error) {
	if s.Filter.stored().Limit != events.NoLimit {
		return Report{}, errors.New(`the filter has a "limit", which the two sides would apply to different events; use "since"`)
	}
	if s.pause == 0 {
		s.pause = time.Second
	}
	run := &syncRun{Syncer: s}
	err := run.syncRange(ctx, s.Filter)
	return run.report, err
}

// syncRange syncs the events that match a filter. If they are too many for either side
// to compare, it splits the time range in two and syncs each half.
func (s *syncRun) syncRange(ctx context.Context, filter Filter) error {
	difference, err := s.compare(ctx, filter)
	if f := filter.stored(); errors.Is(err, errTooMany) && max(f.Since, 0) < f.Until {
		since, now := max(f.Since, 0), time.Now().Unix()
		middle := since + (f.Until-since)/2
		if since <= now && now < middle { // Split at the present, since few events are dated later.
			middle = now
		}
		if err := s.syncRange(ctx, filter.between(since, middle)); err != nil {
			return err
		}
		return s.syncRange(ctx, filter.between(middle+1, f.Until))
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
	// Download first, so that events which the relay has replaced or deleted are not sent
	// back to it.
	if err := s.download(ctx, filter.remote, difference.OnlyRemote); err != nil {
		return err
	}
	return s.upload(ctx, difference.OnlyLocal)
}

func (s *syncRun) compare(ctx context.Context, filter Filter) (difference relayclient.Difference, err error) {
	local := vector.New()
	err = s.Store.Query(ctx, asOperator(filter.stored()), func(r events.Record) error {
		if local.Size() == maxCompared {
			return errTooMany
		}
		shared, err := s.mayShare(r)
		if shared {
			local.Insert(nostr.Timestamp(r.CreatedAt), strings.Clone(r.ID))
		}
		return errors.Join(err, context.Cause(ctx))
	})
	if err != nil {
		return difference, err
	}
	local.Seal()
	err = s.retryIfRateLimited(ctx, func() (err error) {
		difference, err = s.Relay.Reconcile(ctx, filter.remote, local)
		return err
	})
	if refusal, ok := errors.AsType[*relayclient.RefusedError](err); ok && tooMany.MatchString(refusal.Reason) {
		err = fmt.Errorf("%w: %w", errTooMany, err)
	}
	return difference, err
}

// mayShare reports whether another relay may learn of a stored event.
func (s *syncRun) mayShare(r events.Record) (bool, error) {
	if events.Private(r.Kind) && !s.Private {
		return false, nil
	}
	if !strings.Contains(r.JSON, `["-"`) {
		return true, nil
	}
	event, err := r.Event()
	return err == nil && !nip70.IsProtected(*event), err
}
