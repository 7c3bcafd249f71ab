package relaybench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	readers     = 8
	feedAuthors = 200
	pageSize    = 50
	// compared is how many queries of each kind are compared field by field.
	compared = 200
)

var errWrongRows = errors.New("wrong rows")

// asker makes random filters about a set of posts.
type asker struct {
	random    *rand.Rand
	authors   []string
	posts     []post
	responses []post
}

func newAsker(seed uint64, authors []string, posts []post) *asker {
	return &asker{
		random:    rand.New(rand.NewPCG(seed, 1)),
		authors:   authors,
		posts:     posts,
		responses: slices.DeleteFunc(slices.Clone(posts), func(p post) bool { return p.Tags.Find("e") == nil }),
	}
}

func (a *asker) byID() nostr.Filter {
	return nostr.Filter{IDs: []string{pick(a.random, a.posts).ID}}
}

func (a *asker) profile() nostr.Filter {
	return nostr.Filter{Kinds: []int{0}, Authors: []string{pick(a.random, a.authors)}}
}

func (a *asker) thread() nostr.Filter {
	root := pick(a.random, a.responses).Tags.Find("e")[1]
	return nostr.Filter{Kinds: []int{1, 7}, Tags: nostr.TagMap{"e": {root}}, Limit: pageSize}
}

func (a *asker) mentions() nostr.Filter {
	return nostr.Filter{Kinds: []int{1, 7}, Tags: nostr.TagMap{"p": {pick(a.random, a.authors)}}, Limit: pageSize}
}

func (a *asker) feed() nostr.Filter {
	f := nostr.Filter{Kinds: []int{1}, Limit: pageSize}
	for _, i := range a.random.Perm(len(a.authors))[:feedAuthors] {
		f.Authors = append(f.Authors, a.authors[i])
	}
	return f
}

// A queryKind is one query workload: variety different filters, asked in turn.
type queryKind struct {
	name    rig.Workload
	label   string
	variety int
	filter  func(*asker) nostr.Filter
}

var queryKinds = []queryKind{
	{"id", "Query by id", 8000, (*asker).byID},
	{"profile", "Profile", 8000, (*asker).profile},
	{"thread", "Thread (#e)", 8000, (*asker).thread},
	{"mentions", "Mentions (#p)", 8000, (*asker).mentions},
	{"feed", "Feed of 200 authors", 500, (*asker).feed},
}

// A question is a request and its right answer.
type question struct {
	id             string
	filter         nostr.Filter
	request, close []byte
	events         []*nostr.Event
	want           tally
}

func request(id string, f nostr.Filter) []byte {
	return frame(`["REQ","` + id + `",` + f.String() + `]`)
}

func (k queryKind) questions(a *asker, m model) []question {
	questions := make([]question, k.variety)
	for i := range questions {
		q := &questions[i]
		q.id, q.filter = strconv.Itoa(i), k.filter(a)
		q.request, q.close = request(q.id, q.filter), frame(`["CLOSE","`+q.id+`"]`)
		q.events = m.answer(q.filter)
		q.want.addAll(q.id, q.events)
	}
	return questions
}

// reader asks one question at a time. Each CLOSE travels with the next REQ.
type reader struct {
	*socket
	pending []byte
}

// ask checks the ids in the answer, and passes each row to inspect if given.
func (r *reader) ask(q *question, inspect func(reply) error) error {
	r.pending = append(r.pending, q.request...)
	if err := r.write(r.pending); err != nil {
		return err
	}
	r.pending = append(r.pending[:0], q.close...)

	var got tally
	for {
		row, err := r.read()
		switch {
		case err != nil:
			return err
		case string(row.topic) != q.id || !row.is("EVENT") && !row.is("EOSE"):
			return row.unexpected()
		case row.is("EOSE") && got != q.want:
			return fmt.Errorf("%w for %.200s: got %d, which are not the %d that match", errWrongRows, q.filter, got.rows, q.want.rows)
		case row.is("EOSE"):
			return nil
		}
		got.add(row.topic, row.eventID())
		if inspect != nil {
			if err := inspect(row); err != nil {
				return err
			}
		}
	}
}

// holds checks that a row is, in every field, one of the question's events.
func (q *question) holds(row reply) error {
	var got nostr.Event
	if err := json.Unmarshal(bytes.Trim(row.rest, ",] \n"), &got); err != nil {
		return fmt.Errorf("%w: %w", row.unexpected(), err)
	}
	if !slices.ContainsFunc(q.events, func(e *nostr.Event) bool { return e.ID == got.ID && e.String() == got.String() }) {
		return fmt.Errorf("wrong row for %.200s: %s", q.filter, got)
	}
	return nil
}

// A survey asks one relay the questions of one workload.
type survey struct {
	server    *rig.Server
	name      rig.Workload
	questions []question
	byRows    bool // count the rows returned instead of the queries
}

func (v survey) round(ctx context.Context, r *rig.Rig) rig.Round {
	return func(length time.Duration) (rig.Result, error) { return v.measure(ctx, r, length) }
}

func (v survey) measure(ctx context.Context, r *rig.Rig, length time.Duration) (rig.Result, error) {
	server, name, questions := v.server, v.name, v.questions
	sockets, err := dial(ctx, server, readers, 64<<10)
	if err != nil {
		return rig.Result{}, err
	}
	defer sockets.close()
	askers := make([]reader, readers)
	err = sockets.each(ctx, func(i int, s *socket) (err error) {
		askers[i].socket = s
		for n := max(0, len(questions)-compared) + i; n < len(questions) && err == nil; n += readers {
			err = askers[i].ask(&questions[n], questions[n].holds)
		}
		return err
	})
	if err != nil {
		return rig.Result{}, server.Blame(fmt.Errorf("%s: %w", name, err))
	}

	var asked, rows atomic.Int64
	return r.Measure(ctx, server, name, func() (int, error) {
		end := time.Now().Add(length)
		err := sockets.each(ctx, func(i int, _ *socket) (err error) {
			// Counting its own turns keeps a reader from asking twice running
			// under one id, which khatru's unordered CLOSE could cut short.
			for n := i; err == nil && time.Now().Before(end); n += readers {
				q := &questions[n%len(questions)]
				err = askers[i].ask(q, nil)
				asked.Add(1)
				rows.Add(int64(q.want.rows))
			}
			return err
		})
		if v.byRows {
			return int(rows.Load()), err
		}
		return int(asked.Load()), err
	})
}
