package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/eventio"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
)

type eventsCmd struct {
	Import eventsImportCmd `cmd:"" help:"Verify and store events from JSONL, as strfry and nak write it."`
	Export eventsExportCmd `cmd:"" help:"Print events as JSONL, newest first, private messages included."`
	Sync   eventsSyncCmd   `cmd:"" help:"Exchange the events that differ with another relay (NIP-77)."`
}

// intake is the server's settings that hold for events brought in by a command.
type intake struct {
	config.Storage
	URL          origin.Origin `setting:"" name:"url" placeholder:"ORIGIN" help:"The server's public origin, to obey requests to vanish from it."`
	MaxMessage   bytesize.Size `setting:"" default:"512KiB" help:"Largest event."`
	MaxEventLead config.Age    `setting:"" default:"15m" placeholder:"TIME" help:"Refuse events dated further ahead than this; 0 for no bound."`
	Search       config.Switch `setting:"" default:"on" placeholder:"on|off" help:"Add the events to the search index."`
	JSON         bool          `help:"Print the counts as JSON."`
}

func (in *intake) limits() eventio.Limits {
	return eventio.Limits{Size: int(in.MaxMessage), Lead: time.Duration(in.MaxEventLead)}
}

// fill makes the data folder if need be, since a move from another relay comes
// before the first start.
func (in *intake) fill(ctx context.Context, c *console, work func(*eventdb.Store) error) error {
	_, missing := os.Stat(filepath.Join(in.Data, store.FileName))
	db, err := server.OpenStore(ctx, in.Storage)
	if err != nil {
		return err
	}
	if missing != nil && !db.Shared() {
		c.say("made a new data folder in %s; name another with --data", db.Dir())
	}
	events := eventdb.ForRelay(db, in.URL.HasRelayAt)
	if err = work(events); err == nil && in.Search.On {
		err = indexWords(ctx, c, events)
	}
	return errors.Join(err, db.Close())
}

// indexWords spares the server's first search the wait.
func indexWords(ctx context.Context, c *console, events *eventdb.Store) (err error) {
	bar := c.startProgress("indexing for search", unknownTotal)
	defer bar.end()
	for more := true; more && err == nil; {
		more, err = events.IndexWords(ctx)
	}
	return err
}

// sumUp reports what was done, also after an error, as that much is stored.
func (in *intake) sumUp(c *console, counts fmt.Stringer, err error) error {
	if in.JSON {
		return errors.Join(err, c.printJSON(counts))
	}
	c.say("%s", counts)
	return err
}

type eventsImportCmd struct {
	File string `arg:"" optional:"" default:"-" help:"One event per line, plain or in gzip or Zstandard; standard input by default."`
	intake
}

func (cmd *eventsImportCmd) Run(ctx context.Context, c *console) error {
	source, size, err := cmd.open(c)
	if err != nil {
		return err
	}
	defer source.Close()
	var tally eventio.Tally
	var first error
	err = cmd.fill(ctx, c, func(events *eventdb.Store) (err error) {
		bar := c.startProgress("importing", size, inBytes)
		defer bar.end()
		importer := eventio.Importer{Store: events, Limits: cmd.limits(), BadLine: func(number int, fault error) {
			fault = fmt.Errorf("line %d: %w", number, fault)
			first = cmp.Or(first, fault)
			bar.say("%v", fault)
		}}
		tally, err = importer.Import(ctx, io.TeeReader(source, bar))
		return err
	})
	switch {
	case err != nil:
	case first != nil:
		err = fmt.Errorf("bad lines were left out, first %w", first)
	case tally == eventio.Tally{}:
		c.say("warning: the input is empty")
	}
	return cmd.sumUp(c, tally, err)
}

func (cmd *eventsImportCmd) open(c *console) (source io.ReadCloser, size int64, err error) {
	if cmd.File == "-" {
		if _, typed := c.terminal(); typed {
			return nil, 0, errors.New("name a JSONL file, or pipe one in")
		}
		return io.NopCloser(c.in), unknownTotal, nil
	}
	info, err := os.Stat(cmd.File)
	if err != nil {
		return nil, 0, err
	}
	if info.IsDir() {
		return nil, 0, fmt.Errorf("%s is a folder; name a JSONL file", cmd.File)
	}
	if size = info.Size(); size == 0 { // as a named pipe's is
		size = unknownTotal
	}
	source, err = os.Open(cmd.File)
	return source, size, err
}

type eventsExportCmd struct {
	Filter eventio.Filter `placeholder:"JSON" help:"Only the events that match this NIP-01 filter."`
	config.Storage
}

func (cmd *eventsExportCmd) Run(ctx context.Context, c *console) error {
	return withExistingStore(ctx, cmd.Storage, func(db *store.DB) error {
		// Without a snapshot, an event replaced meanwhile could be missed in both versions.
		return db.Read(ctx, func(ctx context.Context) error {
			bar := progress{console: c}
			if !isTerminal(c.out) {
				bar = c.startProgress("exporting", unknownTotal, inBytes)
			}
			count, err := eventio.Export(ctx, eventdb.New(db), cmd.Filter, io.MultiWriter(c.out, bar))
			if bar.end(); err == nil {
				c.say("%d exported", count)
			}
			return err
		})
	})
}

type eventsSyncCmd struct {
	Relay     config.RelayURL `arg:"" name:"relay" help:"The other relay, such as wss://relay.example.com."`
	Direction string          `default:"down" enum:"down,up,both" placeholder:"down|up|both" help:"Fetch what is missing here (the default), send what is missing there, or both."`
	Filter    eventio.Filter  `placeholder:"JSON" help:"Only the events that match this NIP-01 filter."`
	Private   bool            `help:"Send private messages (kinds 4 and 1059) too."`
	DryRun    bool            `help:"Only count the differences."`
	intake
}

func (cmd *eventsSyncCmd) Run(ctx context.Context, c *console) error {
	conn, err := relayclient.Dial(ctx, string(cmd.Relay))
	if err != nil {
		return err
	}
	defer conn.Close()
	var report eventio.Report
	sync := func(events *eventdb.Store) (err error) {
		bar := c.startProgress("syncing", unknownTotal)
		defer bar.end()
		report, err = eventio.Syncer{
			Store: events, Relay: conn, Filter: cmd.Filter, Limits: cmd.limits(), Private: cmd.Private, DryRun: cmd.DryRun,
			Download: cmd.Direction != "up", Upload: cmd.Direction != "down",
			Progress: bar.set, Failed: func(id string, fault error) { bar.say("event %s: %v", id, fault) },
		}.Sync(ctx)
		return err
	}
	if cmd.Direction == "up" || cmd.DryRun {
		err = withExistingStore(ctx, cmd.Storage, func(db *store.DB) error { return sync(eventdb.New(db)) })
	} else {
		err = cmd.fill(ctx, c, sync)
	}
	if err != nil && report == (eventio.Report{}) {
		return err
	}
	if err == nil && report.Failures() > 0 {
		err = errors.New("the events named above could not be moved; all others were")
	}
	return cmd.sumUp(c, report, err)
}
