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
	{name: "--max-fetch", refusal: "over 262144 bytes", try: func(x *trial) {
		host := x.host(turtle, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, padded(declaring(x.key), numberIn(r))) })
		x.size(func(n int) error { return x.linked(fmt.Sprint(host, "/", n)) })
	}},
	{name: "up to 5 redirects", fixed: 5, refusal: "more than 5 redirects", try: func(x *trial) {
		host := x.host(turtle, func(w http.ResponseWriter, r *http.Request) {
			if left := numberIn(r); left > 0 {
				http.Redirect(w, r, fmt.Sprint("/", left-1), http.StatusFound)
				return
			}
			fmt.Fprint(w, "@base </5>. "+declaring(x.key))
		})
		x.size(func(n int) error { return x.linked(fmt.Sprint(host, "/", n)) })
	}},
	{name: "--fetch-timeout", lowered: "1s", refusal: "no whole answer", try: func(x *trial) {
		host := x.host(turtle, trickle)
		x.lasts(0, func() error { return x.linked(host + "/" + rand.Text()) })
	}},
	{name: "--fetch-cache", lowered: "1s", refusal: "no public profile", mute: true, try: func(x *trial) {
		var served atomic.Value
		host := x.host(turtle, func(w http.ResponseWriter, r *http.Request) {
			if served.Swap(r.URL.Path) == r.URL.Path {
				http.NotFound(w, r)
				return
			}
			fmt.Fprint(w, declaring(x.key))
		})
		x.lasts(0, func() error {
			profile := host + "/" + rand.Text()
			return until(func() error { return x.linked(profile) })
		})
	}},
	{name: "--fetches-per-minute", lowered: "6", refusal: "^503", try: func(x *trial) {
		host := x.host(turtle, http.NotFound)
		x.signUp()
		x.rate(x.most, time.Minute, func() error { return judged(x.raw(x.Addr, x.asStranger(host+"/"+rand.Text())).answer()) })
	}},
	{name: "--max-fetches", flags: unrated, refusal: "^503", try: func(x *trial) { x.fillFetches() }},
	{name: "--fetches-per-address", refusal: "^503", try: func(x *trial) {
		// Someone whose WebID is elsewhere is still served.
		x.fillFetches()
		visitor := x.host(turtle, func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, declaring(x.key)) })
		x.Client = clientAt(2)
		x.accepted(x.linked(visitor + "/card"))
	}},
	{name: "A profile with more than 100 keys proves nothing", fixed: 100, refusal: "more than 100 keys", try: func(x *trial) {
		host := x.host(turtle, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, declaring(x.key), numbered(numberIn(r)-1, "<#me> sec:authenticationMethod <#other%d>.", ""))
		})
		x.size(func(n int) error { return x.linked(fmt.Sprint(host, "/", n)) })
	}},
	{name: "the first five http(s) entries count", fixed: 5, try: func(x *trial) {
		host, s := x.host(turtle, http.NotFound), x.connect(relayURL)
		x.cut(func(n int) int {
			key := testkit.NewKey(x)
			x.accepted(s.publish(key, nostr.Event{Content: `{"alsoKnownAs": [` + numbered(n, `"`+host+`/%d#me"`, ",") + `]}`}))
			return strings.Count(x.get("/.links/"+key.Hex(), "*/*").Want(http.StatusOK).Body, `"webId"`)
		})
	}},
	{name: "One examination covers up to 10 links", fixed: 10, try: func(x *trial) {
		host := x.host(turtle, func(w http.ResponseWriter, r *http.Request) {
			for _, tag := range x.keyTags(numberIn(r)) {
				fmt.Fprintf(w, "<#me> <http://www.w3.org/2002/07/owl#sameAs> <did:nostr:%s>.", tag[1])
			}
		})
		x.cut(func(n int) int {
			report := x.get("/.doctor?q="+url.QueryEscape(fmt.Sprint(host, "/", n, "#me")), jsonType).Want(http.StatusOK)
			return strings.Count(report.Body, `"backlink"`)
		})
	}},
	{name: "--max-picture", refusal: "a pattern", mute: true, try: func(x *trial) {
		const gif = "GIF89a"
		host := x.host("image/gif", func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, padded(gif, numberIn(r))) })
		s := x.connect(relayURL)
		x.size(func(n int) error {
			key := testkit.NewKey(x)
			x.accepted(s.publish(key, nostr.Event{Content: fmt.Sprintf(`{"picture": "%s/%d"}`, host, n)}))
			return holds(x.get("/.id/picture?of="+key.Hex(), "*/*").Want(http.StatusOK).Body, gif, "a pattern")
		})
	}},
}

// declaring is a profile that lists a key.
func declaring(key testkit.Key) string {
	return `@prefix sec: <https://w3id.org/security#>. <#me> sec:authenticationMethod <#key>.
		<#key> a sec:Multikey; sec:controller <#me>; sec:publicKeyMultibase "` + multikey.EncodeNostr(key.Public) + `".`
}

// trickle answers with a space now and then, for ever.
func trickle(w http.ResponseWriter, r *http.Request) {
	for ; r.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
		fmt.Fprint(w, " ")
		_ = http.NewResponseController(w).Flush() // A failure ends the context.
	}
}

// linked is nil if the profile at a URL makes alice's key its #me, and otherwise the reason.
func (x *trial) linked(profile string) error {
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
func (x *trial) asStranger(profile string) string {
	token := testkit.Must(nip98.Sign(testkit.NewKey(x).Secret, http.MethodGet, x.URL+"/alice/private/", nil, nostr.Tag{"webid", profile + "#me"}))
	return "GET /alice/private/ HTTP/1.1\r\nHost: x\r\nAuthorization: " + token + "\r\n\r\n"
}

// judged is nil for a stranger who was heard and sent away.
func judged(err error) error {
	switch {
	case err == nil:
		return errors.New("a stranger was let in")
	case strings.HasPrefix(err.Error(), "403"):
		return nil
	}
	return err
}

// fillFetches has strangers name WebIDs whose host does not answer.
func (x *trial) fillFetches() {
	x.signUp()
	arrived := make(chan error, 2*x.most+2)
	host := x.host(turtle, func(_ http.ResponseWriter, r *http.Request) {
		arrived <- nil
		<-r.Context().Done()
	})
	x.count(func(i int) error {
		stranger := x.raw(x.Addr, x.asStranger(fmt.Sprint(host, "/", i)))
		go func() { arrived <- fmt.Errorf("%w", stranger.answer()) }()
		return <-arrived
	})
}
