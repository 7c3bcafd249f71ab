package accessmodel

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	usualFirstSeed = 1
	usualSeeds     = 10
	usualSteps     = 130
)

var (
	firstSeed = flag.Int("first-seed", usualFirstSeed, "the seed of the first sequence")
	seeds     = flag.Int("seeds", usualSeeds, "how many sequences to run")
	length    = flag.Int("steps", usualSteps, "the steps in each sequence")
)

type (
	request  = servertest.Request
	response = servertest.Response
)

func TestTheServerAgreesWithTheModel(t *testing.T) {
	c, seen := startCluster(t), &tally{counts: map[string]int{}}
	t.Run("seed", func(t *testing.T) {
		for i := range *seeds {
			t.Run(fmt.Sprint(*firstSeed+i), func(t *testing.T) {
				t.Parallel()
				r := newRun(t, c, *firstSeed+i, seen)
				for range *length {
					r.step(r.chooseStep())
				}
				for len(r.held) > 0 {
					r.step((*run).finishHeld)
				}
				r.step((*run).notify)
			})
		}
	})
	// A few other sequences may well miss a rare event.
	if t.Failed() || *firstSeed != usualFirstSeed || *seeds < usualSeeds || *length < usualSteps {
		return
	}
	for _, event := range required() {
		if seen.counts[event] == 0 {
			t.Errorf("no sequence had this: %s", event)
		}
	}
}

// tally counts what has happened in all runs.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *tally) add(events ...string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, event := range events {
		t.counts[event]++
	}
}

// run is one sequence of steps on one account.
type run struct {
	*testing.T
	*cluster
	model  *model
	random *rand.Rand
	seen   *tally
	log    []string
	serial int

	name, pod, webID string
	keys             []*key
	actors           []*actor
	// profile is as the server last showed it, and copies are earlier ones.
	profile profile
	copies  []profile
	// names has every name that an entry of the profile has had.
	names   map[string]bool
	held    []heldOperation
	sockets []*socket
	// target, if set, is the only key that withKey picks.
	target means
	relays []*relayclient.Conn
	// socketNode has the sockets on SQLite, where a node hears only of its own writes.
	socketNode, certified *servertest.Server
}

func newRun(t *testing.T, c *cluster, seed int, seen *tally) *run {
	r := &run{T: t, cluster: c, model: newModel(), random: rand.New(rand.NewPCG(uint64(seed), 0)), seen: seen, names: map[string]bool{}}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("repeat with -first-seed %d -seeds 1 -steps %d; the steps were:\n%s", seed, *length, strings.Join(r.log, "\n"))
		}
	})
	r.name = fmt.Sprint("user", seed)
	r.pod = origin + "/" + r.name + "/"
	r.webID = r.pod + "profile/card#me"
	r.socketNode, r.certified = r.node(), c.withCertificate(t, r.webID)
	for _, node := range c.nodes {
		relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+node.Addr))
		t.Cleanup(relay.Close)
		r.relays = append(r.relays, relay)
	}

	first := r.newKey()
	r.node().SignUp(t, r.name, first.nostr)
	r.model.addKey(first.id)
	r.model.linked[first.id] = true
	r.compareProfile()
	for _, put := range []request{
		r.putACL("", ""),
		r.putACL("public/", "[] a :Authorization; :agentClass <http://xmlns.com/foaf/0.1/Agent>; :default <./>; :mode :Read."),
		putText(r.pod+markerPath, "marker"), putText(r.pod+"media/note", "note"),
		putText(r.topic(appFolder), "topic"), putText(r.topic(privateFolder), "topic"), putText(r.topic(sharedFolder), "topic"),
	} {
		put.Key = first.nostr
		r.node().Do(t, put).WantWritten()
	}
	r.addForeignToken()
	r.addActor(credential{kind: certificate}, func(*request) {})
	return r
}

// step takes a step, and then probes every credential whose rights it has changed in the
// model, and a few of the others.
func (r *run) step(take func(*run)) {
	before := map[*actor]string{}
	for _, a := range r.actors {
		before[a] = r.rights(a)
	}
	take(r)
	r.compareProfile()
	for _, a := range r.actors {
		if before[a] != r.rights(a) {
			r.probeFully(a)
		}
	}
	for range 2 {
		r.probe(r.anyActor())
	}
}

func (r *run) rights(a *actor) string {
	m := r.model
	return fmt.Sprint(m.atAccount(a.credential), m.atPod(a.credential, sharedFolder, write), m.limits[a.app], m.isMember(a.via), m.endings[a.via])
}

func (r *run) note(format string, args ...any) { r.log = append(r.log, fmt.Sprintf(format, args...)) }

func (r *run) unique(prefix string) string {
	r.serial++
	return fmt.Sprint(prefix, r.serial)
}

func pick[T any](r *run, from ...T) T { return from[r.random.IntN(len(from))] }

// prefer picks an item that passes the test, or any item if none does.
func prefer[T any](r *run, from []T, test func(T) bool) T {
	if passed := filter(from, test); len(passed) > 0 {
		from = passed
	}
	return pick(r, from...)
}

func filter[T any](all []T, test func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !test(item) })
}

func (r *run) oneIn(n int) bool { return r.random.IntN(n) == 0 }

func (r *run) node() *servertest.Server { return pick(r, r.nodes...) }

// audit sends a request as the auditor.
func (r *run) audit(q request) response {
	q.Key = r.auditor
	return r.node().Do(r.T, q)
}

func toJSON(value any) string { return string(testkit.Must(json.Marshal(value))) }

// object is a JSON object.
type object = map[string]any

func postJSON(path string, body object) request {
	return request{Method: http.MethodPost, URL: path, Type: "application/json", Body: toJSON(body)}
}

func putText(url, text string) request {
	return request{Method: http.MethodPut, URL: url, Type: "text/plain", Body: text}
}

// putACL gives the owner and the auditor every right in a folder, and adds more rules.
func (r *run) putACL(in folder, more string) request {
	return request{Method: http.MethodPut, URL: r.pod + string(in) + ".acl", Type: "text/turtle", Body: fmt.Sprintf(`@prefix : <http://www.w3.org/ns/auth/acl#>.
		[] a :Authorization; :agent <%s>, <%s>; :accessTo <./>; :default <./>; :mode :Read, :Write, :Control. %s`, r.webID, r.auditor.DID(), more)}
}
