package blob

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/store"
)

// MarkerName is the file that says which database a store belongs to.
const MarkerName = "installation"

// FactBinding is where the database records its Binding.
const FactBinding store.Fact = "blobs"

const lockMarker store.Lock = "blobs"

// Marker is the text of the file MarkerName, or empty if there is none.
type Marker string

// Binding is a database's record of which blob store is its own. Normally it equals the
// store's Marker. The two cannot be changed in one step, so until the store is marked, a new
// binding has the form "new<old" and also accepts the marker that it replaces.
type Binding string

// NewBinding returns a binding with a new random marker, for the store that is now marked
// replaces.
func NewBinding(replaces Marker) Binding { return Binding(rand.Text() + "<" + string(replaces)) }

type factReader interface {
	Fact(context.Context, store.Fact) (string, error)
}

// ReadBinding reads the binding of a store.DB or a store.View.
func ReadBinding(ctx context.Context, db factReader) (Binding, error) {
	recorded, err := db.Fact(ctx, FactBinding)
	return Binding(recorded), err
}

// Marker returns the marker that the store holds once it is bound.
func (b Binding) Marker() Marker {
	marker, _, _ := strings.Cut(string(b), "<")
	return Marker(marker)
}

// Accepts reports whether a store with the marker found belongs to the database. A database
// that has no binding yet accepts any unmarked store.
func (b Binding) Accepts(found Marker) bool {
	_, replaces, pending := strings.Cut(string(b), "<")
	return found == b.Marker() || pending && found == Marker(replaces)
}

// Marker reads the store's marker.
func (s *Store) Marker(ctx context.Context) (Marker, error) {
	file, _, err := s.backend.get(ctx, MarkerName, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, 256))
	return Marker(strings.Trim(string(text), "\uFEFF \t\r\n")), err
}

// Mark writes the store's marker, replacing any earlier one.
func (s *Store) Mark(ctx context.Context, marker Marker) error {
	if err := s.prepare(ctx); err != nil {
		return err
	}
	content, err := s.stage(strings.NewReader(string(marker) + "\n"))
	if err != nil {
		return err
	}
	return errors.Join(s.backend.put(ctx, MarkerName, content), content.Close())
}

func (s *Store) prepare(ctx context.Context) error {
	if err := os.MkdirAll(s.staging, 0o700); err != nil {
		return fmt.Errorf("create the blob folder: %w", err)
	}
	return s.backend.prepare(ctx)
}

// Verify returns the store's marker, and an error if binding does not accept it. It changes
// nothing.
func (s *Store) Verify(ctx context.Context, binding Binding) (Marker, error) {
	found, err := s.Marker(ctx)
	switch {
	case err != nil || binding.Accepts(found):
		return found, err
	case found == "":
		return found, fmt.Errorf("this database's large files are not in %s; give every node and command the same --blobs\n"+
			"if they are there, or are lost, add a file named %q that holds %s", s, MarkerName, binding.Marker())
	}
	return found, fmt.Errorf("the large files in %s belong to another database, or to a move that has not ended; "+
		"give --data, --database and --blobs of the same installation, or an empty --blobs for a new one; `nostrpod migrate store` moves one", s)
}

// Bind ties the store to the database if both are new, and fails if the store is not the
// database's. With the wrong store, other nodes would not find the files that this one writes,
// and a sweep could remove another installation's files.
func (s *Store) Bind(ctx context.Context, db *store.DB) error {
	lock, err := db.Await(ctx, lockMarker, store.Exclusive)
	if err != nil {
		return err
	}
	defer lock.Release()
	binding, err := ReadBinding(ctx, db)
	if err != nil {
		return err
	}
	found, err := s.Verify(ctx, binding)
	if err != nil {
		return err
	}
	if binding == "" {
		binding = NewBinding("")
		if err := db.SetFact(ctx, FactBinding, string(binding)); err != nil {
			return err
		}
	}
	if s.probe.want = binding.Marker(); found == binding.Marker() {
		err = s.prepare(ctx)
	} else {
		err = s.Mark(ctx, binding.Marker())
	}
	if err != nil || binding == Binding(binding.Marker()) {
		return err
	}
	return db.SetFact(ctx, FactBinding, string(binding.Marker()))
}

const (
	probeEvery   = 2 * time.Second
	probeTimeout = 2 * time.Second
)

// probe caches the result of Ping.
type probe struct {
	want Marker

	mu        sync.Mutex
	checkedAt time.Time
	err       error
}

// Ping checks that the bound store answers and still has its marker, which a network share
// that was unmounted does not. It contacts the store at most once in two seconds.
func (s *Store) Ping(ctx context.Context) error {
	p := &s.probe
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.checkedAt) < probeEvery {
		return p.err
	}
	// Other callers get this result too, so this caller's cancellation must not decide it.
	ctx, cancel := context.WithTimeoutCause(context.WithoutCancel(ctx), probeTimeout, fmt.Errorf("%s does not answer", s))
	defer cancel()
	_, p.err = s.Verify(ctx, Binding(p.want))
	p.checkedAt = time.Now()
	return p.err
}
