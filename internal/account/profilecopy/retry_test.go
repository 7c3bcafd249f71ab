package profilecopy_test

import (
	"context"
	"crypto/rand"
	"log/slog"
	"sync"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// hookedStore calls beforeEdit between the time that a writer reads a pod and its commit.
type hookedStore struct {
	resource.Store
	beforeEdit func(context.Context) error
}

func (s hookedStore) Edit(ctx context.Context, pod string, edit func(context.Context, resource.Editor) error) error {
	if err := s.beforeEdit(ctx); err != nil {
		return err
	}
	return s.Store.Edit(ctx, pod, edit)
}

// noBlobs is enough for a pod whose documents are all small.
type noBlobs struct{ resource.Blobs }

// copyUntilDone renames Alice in her kind 0, and runs a Service on a real database until
// no copy is due. During the first try, another writer changes the profile before every
// commit. It returns the name in the profile, and how many tries were made.
func copyUntilDone(t *testing.T, limits podfs.Limits) (copied string, tries int) {
	s := servertest.Start(t)
	alice := signUp(t, s, "alice")
	alice.post("profile/follow", "").Want(204)
	s.Stop() // Its own Service would make the copy.
	db := testkit.OpenStoreIn(t, s.Data)
	defer db.Close()
	events, copies := eventdb.New(db), accountdb.NewProfileCopies(db)
	testkit.WantError(t, events.SaveEvent(t.Context(), alice.profile(texts{"name": "Renamed"})), "")

	err := server.OpenMoving(t.Context(), db, testkit.Blobs(t, db.Dir()), func(parts *moving.Service) error {
		overtake := func(ctx context.Context) error {
			if tries > 1 {
				return nil
			}
			return parts.Pods.EditProfile(ctx, "alice", func(g *rdf.Graph) error {
				g.Add(rdf.Triple{S: rdf.IRI(string(alice.id)), P: rdf.IRI("p:q"), O: rdf.Literal(rand.Text())})
				return nil
			})
		}
		parts.Accounts.Pods = testkit.Must(podfs.New(t.Context(), podfs.Options{
			Origin: parts.URL, Store: hookedStore{testkit.Must(poddb.Open(t.Context(), db)), overtake}, Blobs: noBlobs{}, Limits: limits,
		}))
		copier := &profilecopy.Service{
			Store: copies, Events: events, Accounts: parts.Accounts, Log: slog.New(slog.NewTextHandler(t.Output(), nil)),
			// The epoch never changes, so only a retry can lead to a second try.
			Watch: func() (func() epoch.Epoch, func()) { return func() epoch.Epoch { return 1 }, func() {} },
			Lock:  func(context.Context) (func(), error) { tries++; return func() {}, nil },
		}
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		running.Go(func() { copier.Run(ctx) })
		testkit.Eventually(t, "no copy is due", func() bool { return len(testkit.Must(copies.Due(t.Context()))) == 0 })
		copied = testkit.Must(parts.Pods.Profile(t.Context(), alice.id)).About().Name
		return nil
	})
	testkit.WantError(t, err, "")
	return copied, tries
}

func TestACopyThatOtherWritesOvertakeIsTriedAgain(t *testing.T) {
	if copied, tries := copyUntilDone(t, podfs.Limits{}); copied != "Renamed" || tries != 2 {
		t.Errorf("after %d tries the profile's name is %q", tries, copied)
	}
}

func TestACopyThatThePodRefusesForGoodIsNotTriedAgain(t *testing.T) {
	if copied, tries := copyUntilDone(t, podfs.Limits{RDF: 64}); copied != "alice" || tries != 1 {
		t.Errorf("after %d tries the profile's name is %q", tries, copied)
	}
}
