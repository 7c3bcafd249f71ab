package doctor

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

// Path is the route of the doctor's page and of its JSON.
const Path = "/.doctor"

const (
	serverTimeout = 10 * time.Second
	// maxHarmlessSkew leaves most of the minute that NIP-98 allows for errors in the users'
	// own clocks.
	maxHarmlessSkew = 10 * time.Second
)

// Echo is a server's answer to a probe: its own URL and time, and what it saw of the request.
type Echo struct {
	URL    string     `json:"url"`
	Time   time.Time  `json:"time"`
	Client netip.Addr `json:"client"`
	// Forwarded and Authorization report whether those headers arrived.
	Forwarded     bool `json:"forwarded"`
	Authorization bool `json:"authorization"`
}

// ExamineServer probes a server from outside, to find faults in its proxy, its URL or its
// clock.
func ExamineServer(ctx context.Context, server origin.Origin, now func() time.Time) *Report {
	reach := Check{ID: "reach", Title: "A nostrpod server answers"}
	var checks []Check
	sent := now()
	if echo, err := fetchEcho(ctx, server); err != nil {
		checks = []Check{reach.with(Fail, sentence(err.Error()), "Start the server, or correct the address. A proxy must pass every path on, also those that begin with a dot.")}
	} else {
		checks = []Check{reach.passed(server.String()), checkURL(server, echo), checkSocket(ctx, server), checkClock(echo, sent, now()), checkHeaders(echo), checkClient(server, echo)}
	}
	return newReport([]Finding{{Title: "Server", Checks: checks}},
		"The server is set up well.", "The server works, but something could be better.", "Something keeps users from this server.")
}

func fetchEcho(ctx context.Context, server origin.Origin) (echo Echo, err error) {
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, server.String()+Path, nil)
	if err != nil {
		return echo, err
	}
	request.Header.Set("Accept", "application/json")
	request.Header.Set("Authorization", "Nostr probe")
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return echo, err
	}
	defer response.Body.Close()
	if moved := response.Header.Get("Location"); moved != "" {
		return echo, fmt.Errorf("it redirects to %s, and a signed request follows no redirect", moved)
	}
	if json.NewDecoder(io.LimitReader(response.Body, 4<<10)).Decode(&echo) != nil || echo.URL == "" {
		return echo, fmt.Errorf("something else answers there, with status %d", response.StatusCode)
	}
	return echo, nil
}

func checkURL(server origin.Origin, echo Echo) Check {
	check := Check{ID: "url", Title: "Its public URL is this address"}
	if echo.URL == server.String() {
		return check.passed("")
	}
	return check.with(Fail, fmt.Sprintf("The server calls itself %s, so it refuses whatever is signed for %s.", echo.URL, server),
		fmt.Sprintf("If users come by this address, start the server with --url %s. If not, ask the doctor at %s.", server, echo.URL))
}

func checkSocket(ctx context.Context, server origin.Origin) Check {
	check := Check{ID: "websocket", Title: "WebSocket connections reach the relay"}
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	conn, err := relayclient.Dial(ctx, server.WebSocket())
	if err == nil {
		defer conn.Close()
		_, err = conn.Query(ctx, nostr.Filter{IDs: []string{strings.Repeat("0", 64)}})
	}
	if err != nil {
		return check.with(Fail, sentence(err.Error()), "Have the proxy pass upgrades on. In nginx: "+
			`proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade";`)
	}
	return check.passed("")
}

// checkClock does not count the time that the request itself took as skew.
func checkClock(echo Echo, sent, received time.Time) Check {
	check := Check{ID: "clock", Title: "Its clock agrees with this machine's"}
	skew, direction := echo.Time.Sub(received), "ahead"
	if skew < 0 {
		skew, direction = sent.Sub(echo.Time), "behind"
	}
	if skew <= maxHarmlessSkew {
		return check.passed("")
	}
	status := Warn
	if skew >= nip98.Window {
		status = Fail
	}
	return check.with(status, fmt.Sprintf("The server is %s %s, and a signed request may be off by %s.", skew.Round(time.Second), direction, nip98.Window),
		"Have both machines keep time by NTP, as with `timedatectl set-ntp true`.")
}

func checkHeaders(echo Echo) Check {
	check := Check{ID: "authorization", Title: "The Authorization header arrives"}
	if echo.Authorization {
		return check.passed("")
	}
	return check.with(Fail, "Something on the way removes it, so nobody can sign a request.", "Have the proxy pass Authorization on, and not use it for a login of its own.")
}

func checkClient(server origin.Origin, echo Echo) Check {
	check := Check{ID: "client", Title: "It can tell its clients apart"}
	if isLocal := echo.Client.IsLoopback() || echo.Client.IsPrivate(); !isLocal || server.Loopback() {
		return check.passed("")
	}
	mend := fmt.Sprintf("If that is a proxy, start the server with --trusted-proxy %s", echo.Client)
	if !echo.Forwarded {
		mend += ", and have the proxy send X-Forwarded-For"
	}
	return check.with(Warn, fmt.Sprintf("It takes this request to come from %s. Behind a proxy, all users would share one rate limit.", echo.Client), mend+".")
}
