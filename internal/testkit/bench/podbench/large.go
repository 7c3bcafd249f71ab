package podbench

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	fileSize = 1 << 30
	// tries is how often a listing or patch is timed, for the median.
	tries = 5
)

var documentSizes = []int{1000, 10_000, 100_000}

func largeFile() io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), fileSize) }

// measureTransfer uploads a file, signed with its hash, and downloads it.
func measureTransfer(ctx context.Context, r *rig.Rig, s *site) (*rig.Table, error) {
	sent, received := sha256.New(), sha256.New()
	if _, err := io.Copy(sent, largeFile()); err != nil {
		return nil, err
	}
	upload, err := http.NewRequestWithContext(ctx, http.MethodPut, s.private+"large.bin", largeFile())
	if err != nil {
		return nil, err
	}
	upload.ContentLength = fileSize
	upload.Header.Set("Content-Type", "application/octet-stream")
	download, err := http.NewRequestWithContext(ctx, http.MethodGet, upload.URL.String(), nil)
	if err != nil {
		return nil, err
	}
	before, err := s.Memory()
	if err != nil {
		return nil, err
	}

	up, err := r.Measure(ctx, s.Server, "upload", func() (int, error) {
		return fileSize / 1_000_000, s.send(upload, s.owner, (*nip98.Sum)(sent.Sum(nil)), io.Discard)
	})
	if err != nil {
		return nil, err
	}
	down, err := r.Measure(ctx, s.Server, "download", func() (int, error) { return fileSize / 1_000_000, s.send(download, s.owner, nil, received) })
	if err != nil {
		return nil, err
	}
	if !bytes.Equal(sent.Sum(nil), received.Sum(nil)) {
		return nil, s.WrapError(errors.New("the download differs from the upload"))
	}
	after, err := s.Memory()

	t := &rig.Table{Title: "A file of 1 GiB"}
	t.Add("Measure", "nostrpod")
	t.Add("Upload, MB per s", rig.Number(up.Rate()))
	t.Add("Download, MB per s", rig.Number(down.Rate()))
	t.Add("Peak resident memory added, MB", rig.Number((after.Peak-before.Now)/1e6))
	return t, err
}

// medianOf times several calls, and returns the median in milliseconds.
func medianOf(ctx context.Context, r *rig.Rig, s *site, name rig.Workload, try func(n int) error) (float64, error) {
	var times []time.Duration
	_, err := r.Measure(ctx, s.Server, name, func() (int, error) {
		for n := range tries {
			start := time.Now()
			if err := try(n); err != nil {
				return n, err
			}
			times = append(times, time.Since(start))
		}
		return tries, nil
	})
	if err != nil {
		return 0, err
	}
	slices.Sort(times)
	return times[tries/2].Seconds() * 1000, nil
}

// memberCount is the size of the container that is listed.
type memberCount int

// perConnection returns how many of the members one connection creates.
func (m memberCount) perConnection(connection int) int {
	return (int(m) + connections - 1 - connection) / connections
}

// fill creates the members in batches, so that no token expires before it is sent.
func (m memberCount) fill(ctx context.Context, s *site) error {
	const round = 300
	for first := 0; first < m.perConnection(0); first += round {
		sc, err := create.script(s, first, func(connection int) int { return min(round, m.perConnection(connection)-first) })
		if err != nil {
			return err
		}
		if _, err := sc.play(ctx, s.Server, 0); err != nil {
			return s.WrapError(fmt.Errorf("fill the container: %w", err))
		}
	}
	return nil
}

func (m memberCount) measure(ctx context.Context, r *rig.Rig, s *site) (*rig.Table, error) {
	r.Logf("creating %s members", rig.Count(int(m)))
	if err := m.fill(ctx, s); err != nil {
		return nil, err
	}
	t := &rig.Table{Title: fmt.Sprintf("Listing a container of %s members", rig.Count(int(m)))}
	t.Add("Format", "Time, ms", "Size, MB")
	container := s.private + "new/"
	for _, f := range []struct {
		name   rig.Workload
		format rdf.Format
	}{{listing + "-turtle", rdf.Turtle}, {listing + "-jsonld", rdf.JSONLD}} {
		var answers [tries][]byte
		took, err := medianOf(ctx, r, s, f.name, func(n int) (err error) {
			answers[n], err = s.call(ctx, s.owner, call{method: http.MethodGet, url: container, mediaType: f.format.MediaType()})
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, answer := range slices.CompactFunc(answers[:], bytes.Equal) {
			if err := m.check(ctx, s, answer, f.format, container); err != nil {
				return nil, s.WrapError(fmt.Errorf("%s: %w", f.name, err))
			}
		}
		t.Add(f.format.MediaType(), rig.Number(took), rig.Number(float64(len(answers[0]))/1e6))
	}
	return t, nil
}

func (m memberCount) check(ctx context.Context, s *site, answer []byte, format rdf.Format, container string) error {
	g, err := rdf.Reader{MaxBytes: 1 << 30}.Parse(ctx, answer, format, container)
	if err != nil {
		return err
	}
	subject, contains := rdf.IRI(container), rdf.IRI(ns.LDP+"contains")
	if listed := len(g.Objects(subject, contains)); listed != int(m) {
		return fmt.Errorf("%d members are listed, not %d", listed, m)
	}
	for connection := range connections {
		for n := range m.perConnection(connection) {
			if member := create.url(s, connection, n); !g.Has(rdf.Triple{S: subject, P: contains, O: rdf.IRI(member)}) {
				return fmt.Errorf("%s is not listed", member)
			}
		}
	}
	return nil
}

func measurePatches(ctx context.Context, r *rig.Rig, s *site) (*rig.Table, error) {
	t := &rig.Table{Title: "An N3 Patch that finds and changes one triple"}
	t.Add("Triples in the document", "Time, ms", "µs per triple")
	for _, triples := range documentSizes {
		took, err := measurePatch(ctx, r, s, triples)
		if err != nil {
			return nil, err
		}
		t.Add(rig.Count(triples), rig.Number(took), rig.Number(took*1000/float64(triples)))
	}
	return t, nil
}

const renamePatch = `@prefix solid: <` + ns.Solid + `>. @prefix s: <` + ns.Schema + `>.
_:patch a solid:InsertDeletePatch;
	solid:where { ?item s:name "old %[1]d" };
	solid:deletes { ?item s:name "old %[1]d" };
	solid:inserts { ?item s:name "new %[1]d" }.`

// itemsDocument returns a Turtle document of items, of which the first few are renamed.
func itemsDocument(items, renamed int) []byte {
	text := []byte("@prefix s: <" + ns.Schema + ">.\n")
	for n := range items {
		age := "old"
		if n < renamed {
			age = "new"
		}
		text = fmt.Appendf(text, "<#item%d> s:name \"%s %[1]d\".\n", n, age)
	}
	return text
}

func measurePatch(ctx context.Context, r *rig.Rig, s *site, triples int) (float64, error) {
	url, turtle := fmt.Sprintf("%s%d.ttl", s.private, triples), rdf.Turtle.MediaType()
	if _, err := s.call(ctx, s.owner, call{http.MethodPut, url, turtle, itemsDocument(triples, 0)}); err != nil {
		return 0, err
	}
	took, err := medianOf(ctx, r, s, rig.Workload(fmt.Sprint(patch, "-", triples)), func(n int) error {
		_, err := s.call(ctx, s.owner, call{http.MethodPatch, url, "text/n3", fmt.Appendf(nil, renamePatch, n)})
		return err
	})
	if err != nil {
		return 0, err
	}
	answer, err := s.call(ctx, s.owner, call{method: http.MethodGet, url: url, mediaType: turtle})
	if err != nil {
		return 0, err
	}
	got, gotErr := rdf.Reader{}.Parse(ctx, answer, rdf.Turtle, url)
	want, wantErr := rdf.Reader{}.Parse(ctx, itemsDocument(triples, tries), rdf.Turtle, url)
	if err := errors.Join(gotErr, wantErr); err != nil {
		return 0, err
	}
	if !rdf.Isomorphic(got, want) {
		return 0, s.WrapError(fmt.Errorf("%s is not what the patches should have made it", url))
	}
	return took, nil
}
