//go:build drill

package drill

import (
	"cmp"
	"errors"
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

// These caps apply to writable memory mappings, which include the stacks that threads
// reserve.
const (
	memoryCap    = 768 << 20
	rdfMemoryCap = 1280 << 20
)

// A limit is one row of the drill: a limit of the server, and how to test it.
type limit struct {
	// name is the flag. For a fixed limit it is the phrase in which the docs state the
	// limit.
	name string
	// fixed is the value of a fixed limit. A setting is tested at the default that the
	// docs give, unless lowered gives another value.
	fixed   int
	lowered string
	flags   []string
	memory  int
	// refusal is a regular expression that the refusal must match. For a setting, the
	// refusal must also name the flag, unless omitsFlag is set. That is for cases where
	// the server disconnects, answers with something left out, or says only "expired".
	refusal   string
	omitsFlag bool
	// setting is the flag that the refusal names, for a fixed limit that follows from one.
	setting string
	try     func(*limitTest)
}

func (l limit) isSetting() bool { return strings.HasPrefix(l.name, "--") }

// namedFlag returns the flag that a refusal must name, or "" if there is none.
func (l limit) namedFlag() string {
	if l.isSetting() && !l.omitsFlag {
		return l.name
	}
	return l.setting
}

var (
	// longTimeouts keeps a busy machine from hitting a time limit that is not being
	// tested.
	longTimeouts = []string{"--rate-limit", "on", "--query-timeout", "1m", "--fetch-timeout", "1m", "--header-timeout", "1m"}
	noRateLimit  = []string{"--rate-limit", "off"}
)

// allLimits lists the slowest rows first.
func allLimits() []limit {
	return slices.Concat(rdfLimits, upstreamLimits, capacityLimits, fetchLimits, podLimits, notificationLimits,
		relayLimits, relayPolicyLimits, accountLimits, credentialLimits, nostrPodLimits)
}

func TestLimitsHoldAtTheirEdges(t *testing.T) {
	defaults := documentedDefaults(t)
	var rows errgroup.Group
	rows.SetLimit(4) // Many rows spend most of their time waiting.
	for _, l := range allLimits() {
		rows.Go(func() error {
			t.Run(strings.TrimPrefix(l.name, "--"), func(t *testing.T) { l.drill(t, defaults[l.name]) })
			return nil
		})
	}
	_ = rows.Wait() // They report to t.
}

func (l limit) drill(t *testing.T, byDefault string) {
	x := &limitTest{T: t, limit: l, limitValue: l.fixed, data: t.TempDir(), key: testkit.NewKey(t)}
	if l.isSetting() {
		x.limitValue = parseFlagValue(t, l.name, cmp.Or(l.lowered, byDefault))
	}
	if l.lowered != "" {
		x.flags = append(slices.Clip(l.flags), l.name, l.lowered)
	}
	x.restart()
	defer x.releaseAll()
	l.try(x)
	x.releaseAll()
	x.wantOthersServed()
	status := testkit.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", x.cmd.Process.Pid)))
	t.Logf("at most %s kB resident", regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1])
}

// A limitTest tests one limit on its own server, with memory capped and rate limits on.
type limitTest struct {
	*testing.T
	server
	limit
	// limitValue is the limit in force, in bytes, as a count or in nanoseconds.
	limitValue int
	data       string
	// key belongs to alice, who is signed up when a request first needs her.
	key      testkit.Key
	signedUp sync.Once
	held     []func()
}

// restart starts the server again with the same data, and adds to its flags.
func (x *limitTest) restart(more ...string) {
	if x.process != nil {
		x.stop(x.T, syscall.SIGTERM)
	}
	x.flags = slices.Concat(x.flags, more)
	x.server = serveCapped(x.T, cmp.Or(x.memory, memoryCap), x.data, slices.Concat(longTimeouts, x.flags)...)
	x.Client = clientAt(1)
}

func serveCapped(t *testing.T, memory int, data string, flags ...string) server {
	t.Helper()
	// Go starts more threads on more processors, and each thread's stack counts against
	// the cap.
	return serveCommand(t, slices.Concat([]string{"env", "GOMAXPROCS=2", "prlimit", fmt.Sprint("--data=", memory)}, serveArgs(data, flags...))...)
}

// hold registers how to close something that stays open until releaseAll.
func (x *limitTest) hold(release func()) { x.held = append(x.held, release) }

func (x *limitTest) releaseAll() {
	for _, release := range slices.Backward(x.held) {
		release()
	}
	x.held = nil
}

// wantOthersServed checks that a new user at another address can use a pod and the relay.
// It retries at first, because the server may not yet have noticed that connections were
// closed.
func (x *limitTest) wantOthersServed() {
	x.Helper()
	other, key := *x.Server, testkit.NewKey(x)
	other.Client = clientAt(2)
	var conn *relayclient.Conn
	x.retry("the relay accepts a connection", func() (err error) {
		conn, err = relayclient.DialWith(x.Context(), "ws://"+x.Addr, other.Client.Transport)
		return err
	})
	defer conn.Close()
	x.retry("the server accepts a request", func() error { return responseError(other.Do(x, request{URL: "/readyz"})) })
	file := other.SignUp(x, "", &key).Pod + "private/note"
	other.Do(x, request{Method: http.MethodPut, URL: file, Type: plain, Body: "kept", Key: &key}).Want(http.StatusCreated)
	other.Do(x, request{URL: file, Key: &key}).Want(http.StatusOK, "kept")
	x.wantAccepted(conn.Publish(x.Context(), key.Sign(x, nostr.Event{Kind: 1})))
}

// retry polls until try succeeds. If the test gives up, it logs the last error.
func (x *limitTest) retry(what string, try func() error) {
	x.Helper()
	var err error
	defer func() {
		if err != nil {
			x.Logf("the last attempt failed with: %v", err)
		}
	}()
	testkit.EventuallyWithin(x, waitLimit, what, func() bool { err = try(); return err == nil })
}

func (x *limitTest) wantAccepted(err error) {
	x.Helper()
	if err != nil {
		x.Fatalf("refused within the limit: %.500v", err)
	}
}

// wantRefused checks err against the row. An HTTP response names the flag in its problem
// document's setting, and any other refusal names it in its text.
func (x *limitTest) wantRefused(err error) {
	x.Helper()
	flag := x.namedFlag()
	response, isHTTP := errors.AsType[*httpError](err)
	switch {
	case err == nil:
		x.Fatal("accepted beyond the limit")
	case x.refusal == "" || !regexp.MustCompile(x.refusal).MatchString(err.Error()):
		x.Fatalf("the refusal does not match %q: %.500v", x.refusal, err)
	case isHTTP && response.setting != flag:
		x.Fatalf("the refusal's setting is %q, want %q: %.500v", response.setting, flag, err)
	case !isHTTP && flag != "" && !strings.Contains(err.Error(), "("+flag+")"):
		x.Fatalf("the refusal does not name %s: %.500v", flag, err)
	}
}

// wantProblem checks that err is an HTTP response with that status, whose problem document
// names that setting.
func (x *limitTest) wantProblem(err error, status int, setting string) {
	x.Helper()
	if response, ok := errors.AsType[*httpError](err); !ok || response.status != status || response.setting != setting {
		x.Fatalf("want a %d with the setting %s: %.500v", status, setting, err)
	}
}

// checkSize checks that something as large as the limit is accepted, and that one larger
// is refused.
func (x *limitTest) checkSize(try func(n int) error) {
	x.Helper()
	x.wantAccepted(try(x.limitValue))
	x.wantRefused(try(x.limitValue + 1))
}

// checkCount checks that as many items as the limit allows are accepted, and that one more
// is refused.
func (x *limitTest) checkCount(add func(i int) error) {
	x.Helper()
	for i := range x.limitValue {
		x.wantAccepted(add(i))
	}
	x.wantRefused(add(x.limitValue))
}

// checkTruncation is for a limit that shortens an answer. kept returns how many of n items
// the answer has.
func (x *limitTest) checkTruncation(kept func(n int) int) {
	x.Helper()
	for _, n := range []int{x.limitValue, x.limitValue + 1} {
		if got := kept(n); got != x.limitValue {
			x.Fatalf("%d of %d are kept, and the limit is %d", got, n, x.limitValue)
		}
	}
}

// checkRate uses up an allowance that refills over a period, and then expects a refusal.
// On a slow machine it tolerates as many extra successes as have refilled in the meantime.
func (x *limitTest) checkRate(allowance int, period time.Duration, spend func() error) {
	x.Helper()
	began := time.Now()
	for range allowance {
		x.wantAccepted(spend())
	}
	for more := 1; ; more++ {
		if err := spend(); err != nil || more > int(time.Since(began)*time.Duration(allowance)/period) {
			x.wantRefused(err)
			return
		}
	}
}

// checkTimeout times something that the server ends at a time limit. No attempt may end
// earlier than the limit minus the server's rounding. A busy machine can only make an
// attempt late, so attempts are repeated until one ends within 1.5 times the limit.
func (x *limitTest) checkTimeout(rounding time.Duration, attempt func() error) {
	x.Helper()
	limitValue := time.Duration(x.limitValue)
	x.retry("an attempt ends soon after the limit", func() error {
		began := time.Now()
		err := attempt()
		took := time.Since(began)
		if took < limitValue-rounding {
			x.Fatalf("it ended after %s, and the limit is %s: %v", took, limitValue, err)
		}
		if x.wantRefused(err); took > limitValue+limitValue/2 {
			return fmt.Errorf("it took %s", took)
		}
		return nil
	})
}

// untilRefused repeats a request for as long as it is accepted, and returns the refusal.
func (x *limitTest) untilRefused(try func() error) (err error) {
	x.Helper()
	testkit.EventuallyWithin(x, waitLimit, "the request is refused", func() bool { err = try(); return err != nil })
	return err
}

// concurrently calls try count times on several goroutines, and returns the first error.
func concurrently(count, workers int, try func(i int) error) error {
	var all errgroup.Group
	all.SetLimit(workers)
	for i := range count {
		all.Go(func() error { return try(i) })
	}
	return all.Wait()
}
