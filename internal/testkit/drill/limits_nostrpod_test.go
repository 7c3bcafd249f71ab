//go:build drill

package drill

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

var nostrPodLimits = []limit{
	{name: "--max-media-list", try: func(x *limitTest) {
		stored := 0
		x.checkTruncation(func(n int) int {
			x.wantAccepted(concurrently(n-stored, 16, func(i int) error {
				content := fmt.Sprint(stored + i)
				return x.put(fmt.Sprintf("media/%x", sha256.Sum256([]byte(content))), plain, content)
			}))
			stored = n
			var files []any
			token := x.nostrToken(24242, nostr.Now(), nostr.Tag{"t", "list"}, nostr.Tag{"expiration", "9999999999"})
			x.Do(x, request{URL: "/list/" + x.key.Hex(), Auth: token}).Want(http.StatusOK).Decode(&files)
			return len(files)
		})
	}},
	{name: "--max-group-fetches", try: func(x *limitTest) {
		host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprintf(w, "<#me> <http://www.w3.org/2002/07/owl#sameAs> <did:nostr:%s>.", r.URL.Path[1:])
		})
		s := x.connect(relayURL)
		x.checkTruncation(func(n int) (listed int) {
			var follows nostr.Tags
			for range n {
				key := testkit.NewKey(x)
				follows = append(follows, nostr.Tag{"p", key.Hex()})
				x.wantAccepted(s.publish(key, nostr.Event{Content: `{"webid": "` + host + "/" + key.Hex() + `#me"}`}))
			}
			// A profile that is fetched too late for one request is cached for the next.
			group := x.group(follows)
			x.await(x.T, "the group lists the profiles", func() bool {
				listed = strings.Count(x.get(group, nTriples).Want(http.StatusOK).Body, host)
				return listed >= x.limitValue
			})
			return listed
		})
	}},
	{name: "--group-members-per-minute", lowered: "12", refusal: "^429", try: func(x *limitTest) {
		group := x.group(x.keyTags(3))
		x.checkRate(x.limitValue/3, time.Minute, func() error { return responseError(x.get(group, turtle)) })
	}},
	{name: "a key's 50 newest sets", fixed: 50, try: func(x *limitTest) {
		x.Do(x, request{Method: http.MethodPost, URL: "/.pods", Type: jsonType, Body: signUpBody, Key: &x.key}).Want(http.StatusCreated)
		signedIn := x.Do(x, request{Method: http.MethodPost, URL: "/idp/login/password", Type: jsonType,
			Body: `{"email": "a@example.org", "password": "secret"}`, Header: http.Header{"Origin": {x.URL}}}).Want(http.StatusNoContent)
		cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
		s := x.connect(relayURL)
		x.checkTruncation(func(n int) int {
			s.seedBy(n, func(i int) *nostr.Event {
				return x.key.Sign(x, nostr.Event{Kind: 30000, Tags: append(x.keyTags(1), nostr.Tag{"d", fmt.Sprint(i)})})
			})
			page := x.Do(x, request{URL: "/.account/share?path=/private/", Header: http.Header{"Cookie": {cookie}}})
			return strings.Count(page.Want(http.StatusOK).Body, "/sets/")
		})
	}},
	{name: "Kind 3, cut at 500", fixed: 500, try: func(x *limitTest) {
		x.checkTruncation(func(n int) int {
			return len(x.resolve(x.publishByFreshKey(nostr.Event{Kind: 3, Tags: x.keyTags(n)})).Follows)
		})
	}},
	{name: "Kind 10002, cut at 100", fixed: 100, try: func(x *limitTest) {
		x.checkTruncation(func(n int) int { return len(x.resolve(x.publishByFreshKey(relayList(n))).Service) })
	}},
	{name: "with up to eight relays", fixed: 8, try: func(x *limitTest) {
		x.signUp()
		s := x.connect(relayURL)
		x.checkTruncation(func(n int) int {
			list := relayList(n - 1)
			list.CreatedAt = nostr.Timestamp(n)
			x.wantAccepted(s.publish(x.key, list))
			return strings.Count(x.get("/.well-known/nostr.json?name=alice", "*/*").Body, "://")
		})
	}},
	{name: "Texts are cut at 2,048 bytes", fixed: 2048, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkTruncation(func(n int) int {
			x.wantAccepted(s.publish(x.key, nostr.Event{CreatedAt: nostr.Timestamp(n), Content: `{"about": "` + strings.Repeat("~", n) + `"}`}))
			x.asAlice(http.MethodPost, "/.account/api/profile/follow", jsonType, "").Want(http.StatusNoContent)
			return strings.Count(x.get("/alice/profile/card", turtle).Body, "~")
		})
	}},
}

// publishByFreshKey publishes an event signed by a fresh key, and returns the public key.
func (x *limitTest) publishByFreshKey(event nostr.Event) string {
	key := testkit.NewKey(x)
	x.wantAccepted(x.connect(relayURL).publish(key, event))
	return key.Hex()
}

func (x *limitTest) group(follows nostr.Tags) string {
	return "/.groups/" + x.publishByFreshKey(nostr.Event{Kind: 3, Tags: follows}) + "/follows"
}

// relayList returns a list of relays that nothing ever connects to.
func relayList(count int) nostr.Event {
	return nostr.Event{Kind: 10002, Tags: tags(count, "r", "wss://relay%d.example")}
}
