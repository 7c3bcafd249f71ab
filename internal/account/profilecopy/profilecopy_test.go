package profilecopy_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

type (
	request = servertest.Request
	texts   = map[string]string
)

const name, photo, note = ns.FOAF + "name", ns.VCard + "hasPhoto", ns.VCard + "note"

type user struct {
	testkit.Key
	t     *testing.T
	s     *servertest.Server
	id    webid.ID
	clock nostr.Timestamp
}

func signUp(t *testing.T, s *servertest.Server, name string) *user {
	u := &user{Key: testkit.NewKey(t), t: t, s: s, clock: nostr.Now() - 100}
	u.id = s.SignUp(t, name, &u.Key).WebID
	return u
}

func (u *user) profile(content texts) *nostr.Event {
	u.clock++
	return u.Sign(u.t, nostr.Event{CreatedAt: u.clock, Content: string(testkit.Must(json.Marshal(content)))})
}

func (u *user) post(action, body string) servertest.Response {
	return u.s.Do(u.t, request{Method: http.MethodPost, URL: "/.account/api/" + action, Key: &u.Key, Body: body})
}

// card returns the copied properties, and every other triple.
func (u *user) card() (copied texts, rest []string) {
	body := u.s.Do(u.t, request{URL: u.id.Document(), Header: http.Header{"Accept": {"text/turtle"}}}).Want(200).Body
	copied = texts{}
	for t := range testkit.Must(rdf.Reader{}.Parse(u.t.Context(), []byte(body), rdf.Turtle, u.id.Document())).All() {
		if t.S.Value == string(u.id) && slices.Contains([]string{name, photo, note}, t.P.Value) {
			copied[t.P.Value] += t.O.Value
		} else {
			rest = append(rest, t.String())
		}
	}
	slices.Sort(rest)
	return copied, rest
}

func (u *user) await(want texts) {
	u.t.Helper()
	testkit.Eventually(u.t, fmt.Sprintf("the profile has %.80q", want), func() bool {
		got, _ := u.card()
		return maps.Equal(got, want)
	})
}

func TestThreeFieldsFollowTheKind0AndNothingElseChanges(t *testing.T) {
	s := servertest.Start(t, "--subdomains")
	alice := signUp(t, s, "alice")
	s.Do(t, request{Method: http.MethodPatch, URL: alice.id.Document(), Type: "application/sparql-update", Key: &alice.Key,
		Body: `INSERT DATA { <#me> <` + note + `> "her own words". <#cat> <` + name + `> "Tom" }`}).Want(204)
	_, before := alice.card()

	const tricky = "Al\"ice>. <#me> <p> \\ \n\x00 🙂"
	s.Publish(t, alice.profile(texts{"name": tricky, "picture": "https://example.org/a.png", "website": "https://example.org/"}))
	alice.post("profile/follow", "").Want(204)
	if got, _ := alice.card(); !maps.Equal(got, texts{name: tricky, photo: "https://example.org/a.png", note: "her own words"}) {
		t.Fatalf("right after asking, the profile has %q", got)
	}

	s.Restart()
	last := alice.profile(texts{"name": "Alice", "picture": "javascript:alert(1)", "about": "a" + strings.Repeat("é", 3000)})
	testkit.WantError(t, eventdb.New(testkit.OpenStoreIn(t, s.Data)).SaveEvent(t.Context(), last), "")
	alice.await(texts{name: "Alice", note: "a" + strings.Repeat("é", 1023)})

	s.Publish(t, alice.Sign(t, nostr.Event{Kind: 5, Tags: nostr.Tags{{"e", last.ID}}}))
	alice.await(texts{})
	if _, after := alice.card(); !slices.Equal(after, before) {
		t.Errorf("the rest went from %q to %q", before, after)
	}
}

func TestNothingIsCopiedWhenOffOrFromARevokedKey(t *testing.T) {
	s := servertest.Start(t)
	never, stopped, robbed, witness := signUp(t, s, "never"), signUp(t, s, "stopped"), signUp(t, s, "robbed"), signUp(t, s, "witness")
	for _, u := range []*user{stopped, robbed, witness} {
		u.post("profile/follow", "").Want(204)
	}
	stopped.post("profile/unfollow", "").Want(204)
	robbed.post("keys/revoke", `{"key": "`+robbed.Hex()+`", "force": true}`).Want(204)
	for _, u := range []*user{never, stopped, robbed} {
		s.Publish(t, u.profile(texts{"name": "changed"}))
	}
	// Once the witness's second name is copied, a whole round has run since the events above were stored.
	for _, text := range []string{"first", "second"} {
		s.Publish(t, witness.profile(texts{"name": text}))
		witness.await(texts{name: text})
	}
	for want, u := range map[string]*user{"never": never, "stopped": stopped, "robbed": robbed} {
		if got, _ := u.card(); got[name] != want {
			t.Errorf("%s is now called %q", want, got[name])
		}
	}

	follow := request{Method: http.MethodPost, URL: "/.account/api/profile/follow"}
	s.Do(t, follow).Want(401)
	follow.Auth = "Bearer " + s.SignUp(t, "keyless", nil).Token
	s.Do(t, follow).WantProblem(409, "no-nostr-key")
}
