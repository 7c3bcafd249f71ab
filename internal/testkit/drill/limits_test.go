//go:build drill

package drill

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// The caps are on writable mappings, which include the stacks that threads reserve.
const (
	memoryCap    = 768 << 20
	rdfMemoryCap = 1280 << 20
)

// A limit is one row of the drill.
type limit struct {
	// name is a flag or, for a fixed limit, the words in which the docs state it.
	name string
	// fixed is such a limit's value. A setting has the default that the docs
	// give, unless it is lowered.
	fixed   int
	lowered string
	flags   []string
	memory  int
	// refusal is a pattern. A setting's must also name it, unless it is mute:
	// the server hangs up, answers without what was left out, or says only "expired".
	refusal string
	mute    bool
	try     func(*trial)
}

func (l limit) isSetting() bool { return strings.HasPrefix(l.name, "--") }

var (
	// forbearing keeps a busy machine from meeting a time limit that is not on trial.
	forbearing = []string{"--rate-limit", "on", "--query-timeout", "1m", "--fetch-timeout", "1m", "--header-timeout", "1m"}
	unrated    = []string{"--rate-limit", "off"}
)

// allLimits begins with the slowest.
func allLimits() []limit {
	return slices.Concat(rdfLimits, upstreamLimits, capacityLimits, fetchLimits, podLimits, notificationLimits,
		relayLimits, relayPolicyLimits, accountLimits, credentialLimits, nostrPodLimits)
}

func TestLimitsHoldAtTheirEdges(t *testing.T) {
	defaults := documentedDefaults()
	var rows errgroup.Group
	rows.SetLimit(4) // Many only wait.
	for _, l := range allLimits() {
		rows.Go(func() error {
			t.Run(strings.TrimPrefix(l.name, "--"), func(t *testing.T) { l.drill(t, defaults[l.name]) })
			return nil
		})
	}
	_ = rows.Wait() // They report to t.
}

func (l limit) drill(t *testing.T, byDefault string) {
	x := &trial{T: t, limit: l, most: l.fixed, data: t.TempDir(), key: testkit.NewKey(t)}
	if l.isSetting() {
		x.most = amount(t, l.name, cmp.Or(l.lowered, byDefault))
	}
	if l.lowered != "" {
		x.flags = append(slices.Clip(l.flags), l.name, l.lowered)
	}
	x.restart()
	defer x.letGo()
	l.try(x)
	x.letGo()
	x.servesAnother()
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", x.cmd.Process.Pid)))
	t.Logf("at most %s kB resident", regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1])
}

// A trial has a server of its own, with memory capped and rate limits on.
type trial struct {
	*testing.T
	server
	limit
	// most is the limit in force: bytes, a count or nanoseconds.
	most int
	data string
	// key is alice's, who signs up when a request first needs her.
	key      testkit.Key
	signedUp sync.Once
	held     []func()
}

// restart keeps the data and the flags, and adds more.
func (x *trial) restart(more ...string) {
	if x.process != nil {
		x.end(syscall.SIGTERM)
	}
	x.flags = slices.Concat(x.flags, more)
	x.server = serveCapped(x.T, cmp.Or(x.memory, memoryCap), x.data, slices.Concat(forbearing, x.flags)...)
	x.Client = clientAt(1)
}

func serveCapped(t *testing.T, memory int, data string, flags ...string) server {
	t.Helper()
	// Go starts threads, each with a stack, by the number of processors.
	return serveBy(t, slices.Concat([]string{"env", "GOMAXPROCS=2", "prlimit", fmt.Sprint("--data=", memory)}, serveArgs(data, flags...))...)
}

// hold keeps something open until letGo.
func (x *trial) hold(release func()) { x.held = append(x.held, release) }

func (x *trial) letGo() {
	for _, release := range slices.Backward(x.held) {
		release()
	}
	x.held = nil
}

// servesAnother has a newcomer, at another address, use a pod and the relay. It
// waits for places that have just been let go.
func (x *trial) servesAnother() {
	x.Helper()
	other, key := *x.Server, testkit.NewKey(x)
	other.Client = clientAt(2)
	var conn *relayclient.Conn
	x.eventually("a place on the relay", func() (err error) {
		conn, err = relayclient.DialWith(x.Context(), "ws://"+x.Addr, other.Client.Transport)
		return err
	})
	defer conn.Close()
	x.eventually("a place for a request", func() error { return verdict(other.Do(x, request{URL: "/readyz"})) })
	file := other.SignUp(x, "", &key).Pod + "private/note"
	other.Do(x, request{Method: http.MethodPut, URL: file, Type: plain, Body: "kept", Key: &key}).Want(http.StatusCreated)
	other.Do(x, request{URL: file, Key: &key}).Want(http.StatusOK, "kept")
	x.accepted(conn.Publish(x.Context(), key.Sign(x, nostr.Event{Kind: 1})))
}

func (x *trial) eventually(what string, try func() error) {
	x.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(20 * time.Millisecond) {
		if err := try(); err == nil {
			return
		} else if time.Now().After(deadline) {
			x.Fatalf("waited in vain for %s: %v", what, err)
		}
	}
}

func (x *trial) accepted(err error) {
	x.Helper()
	if err != nil {
		x.Fatalf("refused within the limit: %.500v", err)
	}
}

func (x *trial) refused(err error) {
	x.Helper()
	switch {
	case err == nil:
		x.Fatal("accepted beyond the limit")
	case x.refusal == "" || !regexp.MustCompile(x.refusal).MatchString(err.Error()):
		x.Fatalf("the refusal does not match %q: %.500v", x.refusal, err)
	case x.isSetting() && !x.mute && !strings.Contains(err.Error(), "("+x.name+")"):
		x.Fatalf("the refusal does not name the setting: %.500v", err)
	}
}

// size tries something as large as the limit, and one larger.
func (x *trial) size(try func(n int) error) {
	x.Helper()
	x.accepted(try(x.most))
	x.refused(try(x.most + 1))
}

// count adds as many of something as the limit allows, and one more.
func (x *trial) count(add func(i int) error) {
	x.Helper()
	for i := range x.most {
		x.accepted(add(i))
	}
	x.refused(add(x.most))
}

// cut is for a limit that shortens an answer. kept returns what is left of n.
func (x *trial) cut(kept func(n int) int) {
	x.Helper()
	for _, n := range []int{x.most, x.most + 1} {
		if got := kept(n); got != x.most {
			x.Fatalf("%d of %d are kept, and the limit is %d", got, n, x.most)
		}
	}
}

// rate spends an allowance that comes back over a period. On a slow machine it
// accepts as many more as have come back meanwhile.
func (x *trial) rate(allowance int, period time.Duration, spend func() error) {
	x.Helper()
	began := time.Now()
	for range allowance {
		x.accepted(spend())
	}
	for more := 1; ; more++ {
		if err := spend(); err != nil || more > int(time.Since(began)*time.Duration(allowance)/period) {
			x.refused(err)
			return
		}
	}
}

// lasts times something that the server ends. No attempt may end before the
// limit, less what the server rounds off. A busy machine only makes an attempt
// late, so they are repeated until one ends within half as much again.
func (x *trial) lasts(rounding time.Duration, attempt func() error) {
	x.Helper()
	most := time.Duration(x.most)
	x.eventually("an end soon after the limit", func() error {
		began := time.Now()
		err := attempt()
		took := time.Since(began)
		if took < most-rounding {
			x.Fatalf("it ended after %s, and the limit is %s: %v", took, most, err)
		}
		if x.refused(err); took > most+most/2 {
			return fmt.Errorf("it took %s", took)
		}
		return nil
	})
}

// until repeats something for as long as it is accepted.
func until(try func() error) (err error) {
	for deadline := time.Now().Add(patience); err == nil && time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		err = try()
	}
	return err
}

// atOnce runs them side by side, and returns the first error.
func atOnce(count, workers int, try func(i int) error) error {
	var all errgroup.Group
	all.SetLimit(workers)
	for i := range count {
		all.Go(func() error { return try(i) })
	}
	return all.Wait()
}
