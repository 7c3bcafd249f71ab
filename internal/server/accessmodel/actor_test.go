package accessmodel

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// key is a Nostr key, or else a passkey.
type key struct {
	id      means
	nostr   *testkit.Key
	passkey *passkey
	// public is text that only this key's entries in a profile contain.
	public string
	// signer makes the key's NIP-98 requests.
	signer *actor
}

// actor holds a credential. It is kept, and tried, after the credential has ended.
type actor struct {
	credential
	label string
	sign  func(*request)
	// renew, if set, gets a new token, and exchange trades the credential for one.
	renew, exchange func() operation
}

func (r *run) addActor(c credential, sign func(*request)) *actor {
	a := &actor{credential: c, sign: sign, label: strings.Join(strings.Fields(fmt.Sprintf("%s %s %s %s", c.kind, r.unique("#"), c.via, c.app)), " ")}
	r.actors = append(r.actors, a)
	return a
}

func (r *run) newKey() *key {
	k := &key{id: means(r.unique("key")), nostr: new(testkit.NewKey(r.T))}
	k.public = k.nostr.Hex()
	k.signer = r.addActor(credential{kind: nip98Event, via: k.id}, func(q *request) { q.Key = k.nostr })
	r.addActor(credential{kind: blossomToken, via: k.id}, func(q *request) {
		verb, hash := "upload", hashOf(q.Body)
		if q.Method == http.MethodDelete {
			verb, hash = "delete", path.Base(q.URL)
		}
		token := k.nostr.Sign(r.T, nostr.Event{Kind: 24242, Tags: nostr.Tags{{"t", verb}, {"x", hash}, {"expiration", fmt.Sprint(nostr.Now() + 600)}}})
		q.Auth = "Nostr " + base64.StdEncoding.EncodeToString([]byte(toJSON(token)))
	})
	r.keys = append(r.keys, k)
	return k
}

func hashOf(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }

// addJWT gives a key a self-signed JWT under a name, unless it has one.
func (r *run) addJWT(k *key, name string) {
	c := credential{kind: selfSignedJWT, via: k.id, keyName: name}
	if slices.ContainsFunc(r.actors, func(a *actor) bool { return a.credential == c }) {
		return
	}
	now := jose.DateOf(time.Now())
	token := testkit.Must(jose.Sign(k.nostr.ECDSA(), jose.Header{KeyID: name},
		jose.Claims{Subject: r.webID, Issuer: r.webID, ClientID: r.webID, Audience: jose.Audience{origin}, IssuedAt: now, Expires: now + 600}))
	a := r.addActor(c, withBearer(&token))
	a.exchange = func() operation {
		return r.exchange(a, tokenRequest(r.exchangeForm(token, "jwt")), func() credential {
			return credential{kind: exchangedJWT, via: k.id, endings: r.model.endings[k.id], keyName: name}
		})
	}
}

func (r *run) addForeignToken() {
	holder, now := josetest.NewHolder(), jose.DateOf(time.Now())
	token := testkit.Must(jose.Sign(r.issuerKey.Key, jose.Header{Type: "at+jwt"}, jose.Claims{
		Issuer: r.issuer, WebID: r.webID, ClientID: "foreign", Audience: jose.Audience{"solid"}, IssuedAt: now, Expires: now + 600,
		Confirmation: &jose.Confirmation{Thumbprint: jose.Thumbprint(holder.Key.Public())},
	}))
	r.addActor(credential{kind: foreignToken}, withDPoP(&token, holder))
}

func (r *run) addCookie(via means, answer response) {
	value, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	r.addActor(r.model.begin(cookie, via, ""), func(q *request) { q.Header.Set("Cookie", value) })
}

func withBearer(token *string) func(*request) {
	return func(q *request) { q.Auth = "Bearer " + *token }
}

func withDPoP(token *string, holder josetest.Holder) func(*request) {
	return func(q *request) {
		target, _, _ := strings.Cut(q.URL, "?")
		q.Auth = "DPoP " + *token
		q.Header.Set("DPoP", holder.Proof(cmp.Or(q.Method, http.MethodGet), target))
	}
}

// actorThat picks a kind first, so that the kinds with many actors do not crowd out the others.
// It returns nil if no actor passes the test.
func (r *run) actorThat(test func(*actor) bool) *actor {
	passed := filter(r.actors, test)
	var kinds []kind
	for _, a := range passed {
		if !slices.Contains(kinds, a.kind) {
			kinds = append(kinds, a.kind)
		}
	}
	if len(kinds) == 0 {
		return nil
	}
	chosen := pick(r, kinds...)
	return pick(r, filter(passed, func(a *actor) bool { return a.kind == chosen })...)
}

func (r *run) anyActor() *actor { return r.actorThat(func(*actor) bool { return true }) }

// actorFor mostly picks an actor that is allowed, so that the sequence gets somewhere. A Blossom
// token cannot be sent to other routes.
func (r *run) actorFor(judge func(credential) verdict) *actor {
	if a := r.actorThat(func(a *actor) bool { return a.kind != blossomToken && judge(a.credential) == allowed }); a != nil && !r.oneIn(10) {
		return a
	}
	return r.actorThat(func(a *actor) bool { return a.kind != blossomToken })
}

func (r *run) manager() *actor { return r.actorFor(r.model.atAccount) }

func (r *run) controller() *actor {
	return r.actorFor(func(c credential) verdict { return r.model.atPod(c, "", control) })
}

func (r *run) nostrKeys() []*key { return filter(r.keys, func(k *key) bool { return k.nostr != nil }) }
