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
	// fullyChecked is how many queries of each kind have their results compared field by
	// field.
	fullyChecked = 200
)

var errWrongRows = errors.New("wrong rows")

// filterMaker makes random filters about a set of posts.
type filterMaker struct {
	random    *rand.Rand
	authors   []string
	posts     []post
	responses []post
}

func newFilterMaker(seed uint64, authors []string, posts []post) *filterMaker {
	return &filterMaker{
		random:    rand.New(rand.NewPCG(seed, 1)),
		authors:   authors,
		posts:     posts,
		responses: slices.DeleteFunc(slices.Clone(posts), func(p post) bool { return p.Tags.Find("e") == nil }),
	}
}

func (maker *filterMaker) byID() nostr.Filter {
	return nostr.Filter{IDs: []string{pick(maker.random, maker.posts).ID}}
}

func (maker *filterMaker) profile() nostr.Filter {
	return nostr.Filter{Kinds: []int{0}, Authors: []string{pick(maker.random, maker.authors)}}
}

func (maker *filterMaker) thread() nostr.Filter {
	root := pick(maker.random, maker.responses).Tags.Find("e")[1]
	return nostr.Filter{Kinds: []int{1, 7}, Tags: nostr.TagMap{"e": {root}}, Limit: pageSize}
}

func (maker *filterMaker) mentions() nostr.Filter {
	return nostr.Filter{Kinds: []int{1, 7}, Tags: nostr.TagMap{"p": {pick(maker.random, maker.authors)}}, Limit: pageSize}
}

func (maker *filterMaker) feed() nostr.Filter {
	f := nostr.Filter{Kinds: []int{1}, Limit: pageSize}
	for _, i := range maker.random.Perm(len(maker.authors))[:feedAuthors] {
		f.Authors = append(f.Authors, maker.authors[i])
	}
	return f
}

// A queryKind is one query workload. It cycles through variety different filters.
type queryKind struct {
	name    rig.Workload
	label   string
	variety int
	filter  func(*filterMaker) nostr.Filter
}

var queryKinds = []queryKind{
	{"id", "Query by id", 8000, (*filterMaker).byID},
	{"profile", "Profile", 8000, (*filterMaker).profile},
	{"thread", "Thread (#e)", 8000, (*filterMaker).thread},
	{"mentions", "Mentions (#p)", 8000, (*filterMaker).mentions},
	{"feed", "Feed of 200 authors", 500, (*filterMaker).feed},
}

// A query is a request together with its correct answer.
type query struct {
	id             string
	filter         nostr.Filter
	request, close []byte
	events         []*nostr.Event
	want           checksum
}

func request(id string, f nostr.Filter) []byte {
	return frame(`["REQ","` + id + `",` + f.String() + `]`)
}

func (k queryKind) queries(maker *filterMaker, m model) []query {
	queries := make([]query, k.variety)
	for i := range queries {
		q := &queries[i]
		q.id, q.filter = strconv.Itoa(i), k.filter(maker)
		q.request, q.close = request(q.id, q.filter), frame(`["CLOSE","`+q.id+`"]`)
		q.events = m.answer(q.filter)
		q.want.addAll(q.id, q.events)
	}
	return queries
}

// reader sends one query at a time. Each CLOSE is written together with the next REQ.
type reader struct {
	*socket
	pending []byte
}

// run sends a query and checks the ids in the answer. It passes each row to inspect,
// unless that is nil.
func (r *reader) run(q *query, inspect func(reply) error) error {
	r.pending = append(r.pending, q.request...)
	if err := r.write(r.pending); err != nil {
		return err
	}
	r.pending = append(r.pending[:0], q.close...)

	var got checksum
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

// checkRow checks that a row equals one of the query's events in every field.
func (q *query) checkRow(row reply) error {
	var got nostr.Event
	if err := json.Unmarshal(bytes.Trim(row.rest, ",] \n"), &got); err != nil {
		return fmt.Errorf("%w: %w", row.unexpected(), err)
	}
	if !slices.ContainsFunc(q.events, func(e *nostr.Event) bool { return e.ID == got.ID && e.String() == got.String() }) {
		return fmt.Errorf("wrong row for %.200s: %s", q.filter, got)
	}
	return nil
}

// A queryRun sends the queries of one workload to one relay.
type queryRun struct {
	server  *rig.Server
	name    rig.Workload
	queries []query
	byRows  bool // count the rows returned instead of the queries
}

func (qr queryRun) round(ctx context.Context, r *rig.Rig) rig.Round {
	return func(length time.Duration) (rig.Result, error) { return qr.measure(ctx, r, length) }
}

func (qr queryRun) measure(ctx context.Context, r *rig.Rig, length time.Duration) (rig.Result, error) {
	server, name, queries := qr.server, qr.name, qr.queries
	sockets, err := dial(ctx, server, readers, 64<<10)
	if err != nil {
		return rig.Result{}, err
	}
	defer sockets.close()
	clients := make([]reader, readers)
	err = sockets.each(ctx, func(i int, s *socket) (err error) {
		clients[i].socket = s
		for n := max(0, len(queries)-fullyChecked) + i; n < len(queries) && err == nil; n += readers {
			err = clients[i].run(&queries[n], queries[n].checkRow)
		}
		return err
	})
	if err != nil {
		return rig.Result{}, server.WrapError(fmt.Errorf("%s: %w", name, err))
	}

	var asked, rows atomic.Int64
	return r.Measure(ctx, server, name, func() (int, error) {
		end := time.Now().Add(length)
		err := sockets.each(ctx, func(i int, _ *socket) (err error) {
			// Each reader steps through the queries by its own counter, so it never uses
			// one subscription id twice in a row. khatru handles CLOSE out of order, and
			// could otherwise cut the second query short.
			for n := i; err == nil && time.Now().Before(end); n += readers {
				q := &queries[n%len(queries)]
				err = clients[i].run(q, nil)
				asked.Add(1)
				rows.Add(int64(q.want.rows))
			}
			return err
		})
		if qr.byRows {
			return int(rows.Load()), err
		}
		return int(asked.Load()), err
	})
}
