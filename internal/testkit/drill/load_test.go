//go:build drill

package drill

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// A state is the hash of a file's content, or zero while it does not exist.
type state [32]byte

// fileHistory lists every state that a client asked for. The server may hold the last
// state that it acknowledged, or any later one.
type fileHistory struct {
	states []state
	acked  int
}

// user writes to a pod and to the relay, and remembers what was acknowledged.
type user struct {
	name   string
	key    testkit.Key
	random *rand.ChaCha8

	mu      sync.Mutex
	files   map[string]fileHistory
	triples []int
	events  []string
	writes  int
}

func signUpUsers(t *testing.T, s server, count int) (users []*user) {
	t.Helper()
	for i := range count {
		u := &user{name: fmt.Sprint("user", i), key: testkit.NewKey(t), random: rand.NewChaCha8([32]byte{byte(i)}), files: map[string]fileHistory{}}
		s.SignUp(t, u.name, &u.key)
		users = append(users, u)
	}
	return users
}

// refusedError is an error answer from the server, as opposed to no answer at all.
type refusedError struct{ error }

func (u *user) send(ctx context.Context, s server, method, path, mediaType, body string) error {
	path = "/" + u.name + "/private/" + path
	r := testkit.Must(http.NewRequestWithContext(ctx, method, "http://"+s.Addr+path, strings.NewReader(body)))
	sum := sha256.Sum256([]byte(body))
	r.Header.Set("Authorization", testkit.Must(nip98.Sign(u.key.Secret, method, s.URL+path, &sum)))
	r.Header.Set("Content-Type", mediaType)
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= 300 && (method != http.MethodDelete || response.StatusCode != http.StatusNotFound) {
		return refusedError{fmt.Errorf("%s %s: %s %s", method, path, response.Status, answer)}
	}
	return err
}

// locked runs change while holding the user's lock.
func (u *user) locked(change func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	change()
}

// change writes size random bytes to a file, or deletes the file if size is zero.
func (u *user) change(ctx context.Context, s server, path string, size int) error {
	content, method, next := make([]byte, size), http.MethodDelete, state{}
	if _, _ = u.random.Read(content); size > 0 {
		method, next = http.MethodPut, sha256.Sum256(content)
	}
	f := u.files[path]
	if f.states == nil {
		f.states = []state{{}}
	}
	f.states = append(f.states, next)
	u.locked(func() { u.files[path] = f })
	err := u.send(ctx, s, method, path, "application/octet-stream", string(content))
	if f.acked = len(f.states) - 1; err == nil {
		u.locked(func() { u.files[path] = f; u.writes++ })
	}
	return err
}

// patch inserts two triples, which must never be seen apart.
func (u *user) patch(ctx context.Context, s server) error {
	n := int(u.random.Uint64() >> 20)
	err := u.send(ctx, s, http.MethodPatch, "log.ttl", "application/sparql-update", fmt.Sprintf(`INSERT DATA { <#a> <#p> "a%d". <#b> <#p> "b%[1]d" }`, n))
	if err == nil {
		u.locked(func() { u.triples = append(u.triples, n); u.writes++ })
	}
	return err
}

func (u *user) publish(ctx context.Context, relay *relayclient.Conn) error {
	event := &nostr.Event{Kind: 1, CreatedAt: nostr.Now(), Content: fmt.Sprint("note ", u.random.Uint64()), Tags: nostr.Tags{{"t", "drill"}}}
	err := event.Sign(u.key.Secret)
	if err == nil {
		err = relay.Publish(ctx, event)
	}
	if _, isRefusal := errors.AsType[*relayclient.RefusedError](err); isRefusal {
		return refusedError{err}
	}
	if err == nil {
		u.locked(func() { u.events = append(u.events, event.ID); u.writes++ })
	}
	return err
}

// work makes mixed writes until one fails.
func (u *user) work(ctx context.Context, s server, pause time.Duration) error {
	relay, err := relayclient.Dial(ctx, "ws://"+s.Addr)
	if err != nil {
		return err
	}
	defer relay.Close()
	for random := rand.New(u.random); err == nil; time.Sleep(pause) {
		switch path, roll := fmt.Sprintf("%d/%d", random.IntN(2), random.IntN(4)), random.IntN(12); {
		case roll < 5:
			err = u.publish(ctx, relay)
		case roll < 7:
			err = u.change(ctx, s, path, 1+random.IntN(20<<10))
		case roll < 10:
			err = u.change(ctx, s, path, 129<<10+random.IntN(200<<10))
		case roll < 11:
			err = u.change(ctx, s, path, 0)
		default:
			err = u.patch(ctx, s)
		}
	}
	return err
}

// startLoad makes every user write until stop is called or the server is gone. A refused
// write fails the test.
func startLoad(t *testing.T, s server, users []*user, pause time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var working sync.WaitGroup
	for _, u := range users {
		working.Go(func() {
			if err, isRefusal := errors.AsType[refusedError](u.work(ctx, s, pause)); isRefusal {
				t.Error(err)
			}
		})
	}
	stop = func() { cancel(); working.Wait() }
	t.Cleanup(stop)
	return stop
}

func acknowledged(users []*user) (writes int) {
	for _, u := range users {
		u.locked(func() { writes += u.writes })
	}
	return writes
}

// ackedWrites is a snapshot of the writes that the server had acknowledged to one user.
type ackedWrites struct {
	user    *user
	acked   map[string]int
	triples []int
	events  []string
}

func snapshotAcked(users []*user) (all []ackedWrites) {
	for _, u := range users {
		u.locked(func() {
			p := ackedWrites{u, map[string]int{}, u.triples, u.events}
			for path, f := range u.files {
				p.acked[path] = f.acked
			}
			all = append(all, p)
		})
	}
	return all
}

// wantKept fails unless the server holds every acknowledged write intact. The users must
// have stopped writing.
func wantKept(t *testing.T, s server, all []ackedWrites) {
	t.Helper()
	relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer relay.Close()
	for _, p := range all {
		get := func(path string) servertest.Response {
			return s.Do(t, servertest.Request{URL: "/" + p.user.name + "/private/" + path, Key: &p.user.key})
		}
		for path, acked := range p.acked {
			var found state
			if response := get(path); response.Status != http.StatusNotFound {
				found = sha256.Sum256([]byte(response.Want(http.StatusOK).Body))
			}
			if !slices.Contains(p.user.files[path].states[acked:], found) {
				t.Fatalf("%s of %s is in no state that was asked for since the last acknowledged one", path, p.user.name)
			}
		}
		log := get("log.ttl")
		for _, n := range p.triples {
			log.Want(http.StatusOK, fmt.Sprintf(`"a%d"`, n), fmt.Sprintf(`"b%d"`, n))
		}
		if log.Status == http.StatusOK && strings.Count(log.Body, `"a`) != strings.Count(log.Body, `"b`) {
			t.Fatalf("half a patch was applied:\n%s", log.Body)
		}
		for ids := range slices.Chunk(p.events, 500) {
			if found, err := relay.Query(t.Context(), nostr.Filter{IDs: ids}); err != nil || len(found) != len(ids) {
				t.Fatalf("%d of %d acknowledged events are there (%v)", len(found), len(ids), err)
			}
		}
	}
}
