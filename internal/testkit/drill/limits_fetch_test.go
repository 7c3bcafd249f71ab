//go:build drill

package drill

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var fetchLimits = []limit{
	{name: "--max-fetch", refusal: "over 256 KiB", try: func(x *limitTest) {
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, padded(profileWithKey(x.key), numberIn(r)))
		})
		x.checkSize(func(n int) error { return x.checkLink(fmt.Sprint(host, "/", n)) })
	}},
	{name: "up to 5 redirects", fixed: 5, refusal: "more than 5 redirects", try: func(x *limitTest) {
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			if left := numberIn(r); left > 0 {
				http.Redirect(w, r, fmt.Sprint("/", left-1), http.StatusFound)
				return
			}
			fmt.Fprint(w, "@base </5>. "+profileWithKey(x.key))
		})
		x.checkSize(func(n int) error { return x.checkLink(fmt.Sprint(host, "/", n)) })
	}},
	{name: "--fetch-timeout", lowered: "1s", refusal: "no whole answer", try: func(x *limitTest) {
		host := x.remoteHost(turtle, trickle)
		x.checkTimeout(0, func() error { return x.checkLink(host + "/" + rand.Text()) })
	}},
	{name: "--fetch-cache", lowered: "1s", refusal: "no public profile", omitsFlag: true, try: func(x *limitTest) {
		var served atomic.Value
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			if served.Swap(r.URL.Path) == r.URL.Path {
				http.NotFound(w, r)
				return
			}
			fmt.Fprint(w, profileWithKey(x.key))
		})
		x.checkTimeout(0, func() error {
			profile := host + "/" + rand.Text()
			return x.untilRefused(func() error { return x.checkLink(profile) })
		})
	}},
	{name: "--fetches-per-minute", lowered: "6", refusal: "^503", try: func(x *limitTest) {
		host := x.remoteHost(turtle, http.NotFound)
		x.signUp()
		x.checkRate(x.limitValue, time.Minute, func() error { return ignoreForbidden(x.dialRaw(x.Addr, x.asStranger(host+"/"+rand.Text())).answer()) })
	}},
	{name: "--max-fetches", flags: noRateLimit, refusal: "^503", try: func(x *limitTest) { x.fillFetches() }},
	{name: "--fetches-per-address", refusal: "^503", try: func(x *limitTest) {
		// Someone whose WebID is elsewhere is still served.
		x.fillFetches()
		visitor := x.remoteHost(turtle, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, profileWithKey(x.key)) })
		x.Client = clientAt(2)
		x.wantAccepted(x.checkLink(visitor + "/card"))
	}},
	{name: "A profile with more than 100 keys proves nothing", fixed: 100, refusal: "more than 100 keys", try: func(x *limitTest) {
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, profileWithKey(x.key), numbered(numberIn(r)-1, "<#me> sec:authenticationMethod <#other%d>.", ""))
		})
		x.checkSize(func(n int) error { return x.checkLink(fmt.Sprint(host, "/", n)) })
	}},
	{name: "the first five http(s) entries count", fixed: 5, try: func(x *limitTest) {
		host, s := x.remoteHost(turtle, http.NotFound), x.connect(relayURL)
		x.checkTruncation(func(n int) int {
			key := testkit.NewKey(x)
			x.wantAccepted(s.publish(key, nostr.Event{Content: `{"alsoKnownAs": [` + numbered(n, `"`+host+`/%d#me"`, ",") + `]}`}))
			return strings.Count(x.get("/.links/"+key.Hex(), "*/*").Want(http.StatusOK).Body, `"webId"`)
		})
	}},
	{name: "One examination covers up to 10 links", fixed: 10, try: func(x *limitTest) {
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			for _, tag := range x.keyTags(numberIn(r)) {
				fmt.Fprintf(w, "<#me> <http://www.w3.org/2002/07/owl#sameAs> <did:nostr:%s>.", tag[1])
			}
		})
		x.checkTruncation(func(n int) int {
			report := x.get("/.doctor?q="+url.QueryEscape(fmt.Sprint(host, "/", n, "#me")), jsonType).Want(http.StatusOK)
			return strings.Count(report.Body, `"backlink"`)
		})
	}},
	{name: "--max-picture", refusal: "a pattern", omitsFlag: true, try: func(x *limitTest) {
		const gif = "GIF89a"
		host := x.remoteHost("image/gif", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, padded(gif, numberIn(r))) })
		s := x.connect(relayURL)
		x.checkSize(func(n int) error {
			key := testkit.NewKey(x)
			x.wantAccepted(s.publish(key, nostr.Event{Content: fmt.Sprintf(`{"picture": "%s/%d"}`, host, n)}))
			return mustContain(x.get("/.id/picture?of="+key.Hex(), "*/*").Want(http.StatusOK).Body, gif, "a pattern")
		})
	}},
}

// profileWithKey returns a WebID profile that lists a key.
func profileWithKey(key testkit.Key) string {
	return `@prefix sec: <https://w3id.org/security#>. <#me> sec:authenticationMethod <#key>.
		<#key> a sec:Multikey; sec:controller <#me>; sec:publicKeyMultibase "` + multikey.EncodeNostr(key.Public) + `".`
}

// trickle sends one space at a time, and never finishes its response.
func trickle(w http.ResponseWriter, r *http.Request) {
	for ; r.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
		fmt.Fprint(w, " ")
		_ = http.NewResponseController(w).Flush() // A failure ends the context.
	}
}

// checkLink returns nil if the profile at a URL links its #me to alice's key, and
// otherwise the reason why not.
func (x *limitTest) checkLink(profile string) error {
	x.Helper()
	var report struct {
		Links []struct {
			WebID, Reason string
			Holds         bool
		}
	}
	x.get("/.links/"+x.key.Hex()+"?webid="+url.QueryEscape(profile+"#me"), "*/*").Want(http.StatusOK).Decode(&report)
	for _, link := range report.Links {
		if link.WebID == profile+"#me" && link.Holds {
			return nil
		}
	}
	return fmt.Errorf("%v", report.Links)
}

// asStranger is the head of a request for alice's private folder, by a fresh key
// that names a WebID.
func (x *limitTest) asStranger(profile string) string {
	token := testkit.Must(nip98.Sign(testkit.NewKey(x).Secret, http.MethodGet, x.URL+"/alice/private/", nil, nostr.Tag{"webid", profile + "#me"}))
	return "GET /alice/private/ HTTP/1.1\r\nHost: x\r\nAuthorization: " + token + "\r\n\r\n"
}

// ignoreForbidden returns nil for a 403, which shows that the server checked a stranger's
// credentials and denied access. Any other outcome is an error.
func ignoreForbidden(err error) error {
	switch {
	case err == nil:
		return errors.New("a stranger was let in")
	case strings.HasPrefix(err.Error(), "403"):
		return nil
	}
	return err
}

// fillFetches uses up the fetch limit, with strangers who name WebIDs on a host that never
// answers.
func (x *limitTest) fillFetches() {
	x.signUp()
	arrived := make(chan error, 2*x.limitValue+2)
	host := x.remoteHost(turtle, func(_ http.ResponseWriter, r *http.Request) {
		arrived <- nil
		<-r.Context().Done()
	})
	x.checkCount(func(i int) error {
		stranger := x.dialRaw(x.Addr, x.asStranger(fmt.Sprint(host, "/", i)))
		go func() { arrived <- fmt.Errorf("%w", stranger.answer()) }()
		return receive(x.T, "the fetch arrives or the request is refused", arrived)
	})
}
