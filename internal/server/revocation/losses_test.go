package revocation_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// loss is one way to be able to use alice's private/, and to lose that.
type loss struct {
	// begin returns the credential, and a function that takes its access away.
	begin func(*site) (credential, func())
	// status is what a request gets afterwards.
	status int
	// byRules is set if the credential itself stays as it was.
	byRules bool
}

const private, readWrite = "/alice/private/", "acl:Read, acl:Write"

var losses = map[string]loss{
	"a revoked key": {status: 403, begin: func(s *site) (credential, func()) {
		return byKey(s.old), func() { s.revoke("nostr-key-1") }
	}},
	"a key that is taken out": {status: 403, begin: func(s *site) (credential, func()) {
		s.claim(s.old, s.id)
		return byKey(s.old), func() { s.edit("DELETE", firstEntry) }
	}},
	"a key whose expiry passes":             {status: 403, begin: func(s *site) (credential, func()) { return byKey(s.old), s.letDatePass("expiration") }},
	"a JWT whose key's revocation is dated": {status: 401, begin: func(s *site) (credential, func()) { return byBearer(s.oldJWT()), s.letDatePass("revoked") }},
	"a withdrawn claim": {status: 403, begin: func(s *site) (credential, func()) {
		key := newKey(s.T)
		s.edit("INSERT", sameAs(key))
		s.claim(key, s.id)
		return byKey(key), func() { s.claim(key, "") }
	}},
	"a withdrawn claim to another document": {status: 403, begin: func(s *site) (credential, func()) {
		key := s.secondWebID()
		return byKey(key), func() { s.claim(key, "") }
	}},
	"a profile that is made private": {status: 403, begin: func(s *site) (credential, func()) {
		return byKey(s.secondWebID()), func() { s.share("/alice/public/", "acl:agent <mailto:nobody>", "acl:Read") }
	}},
	"a self-signed JWT": {status: 401, begin: func(s *site) (credential, func()) {
		return byBearer(s.oldJWT()), func() { s.revoke("nostr-key-1") }
	}},
	"a token exchanged for a JWT": {status: 401, begin: func(s *site) (credential, func()) {
		return s.exchange(s.oldJWT(), bridge.SelfSignedJWT), func() { s.edit("DELETE", firstEntry) }
	}},
	"a token exchanged for another provider's": {status: 401, begin: func(s *site) (credential, func()) {
		i := s.newIssuer()
		service := fmt.Sprintf("<#me> <%[1]sservice> <#elsewhere>. <#elsewhere> a <%[2]sOpenIdProvider>; <%[1]sserviceEndpoint> <%[3]s>.", ns.DID, ns.LWS, i.url)
		s.edit("INSERT", service)
		token := i.sign("", jose.Claims{Subject: string(s.id), AuthorizedParty: "app", Audience: jose.Audience{s.URL}})
		return s.exchange(token, bridge.IDToken), func() { s.edit("DELETE", service) }
	}},
	"another issuer's token": {status: 401, begin: func(s *site) (credential, func()) {
		i := s.newIssuer()
		s.edit("INSERT", "<#me> solid:oidcIssuer <"+i.url+">")
		return s.byIssuer(i), func() { s.edit("DELETE", "<#me> solid:oidcIssuer <"+i.url+">") }
	}},
	"a password's token": {status: 401, begin: func(s *site) (credential, func()) {
		return s.passwordToken(), func() { s.SetPassword(s, "alice", s.safe) }
	}},
	"a removed script": {status: 401, begin: func(s *site) (credential, func()) {
		script, client := s.script(s.safe, "")
		return script, func() { s.removeApp(client) }
	}},
	"a script of a revoked key": {status: 401, begin: func(s *site) (credential, func()) {
		script, _ := s.script(s.old, "")
		return script, func() { s.revoke("nostr-key-1") }
	}},
	"a token whose signing key is retired": {status: 401, begin: func(s *site) (credential, func()) {
		script, _ := s.script(s.safe, "")
		return script, func() {
			s.offline(func(o server.Offline) { testkit.Must(o.Issuer.Rotate(s.Context(), 0)) })
		}
	}},
	"a narrowed app": {status: 403, begin: func(s *site) (credential, func()) {
		return s.signInApp(""), func() { s.signInApp("apps") }
	}},
	"a key that leaves a profile on another host": {status: 401, begin: func(s *site) (credential, func()) {
		key, host := newKey(s.T), s.newProfileHost()
		host.serve(entry("#me", "#key", key))
		s.share(private, "acl:agent <"+string(host.id)+">", readWrite)
		return byBearer(s.selfSigned(key.ECDSA(), host.id, "key")), func() { host.serve(`<#me> foaf:name "Keyless".`) }
	}},
	"a link that another host withdraws": {status: 403, begin: func(s *site) (credential, func()) {
		key, host := s.remoteLink()
		return byKey(key), func() { host.serve(`<#me> foaf:name "Keyless".`) }
	}},
	"a member of a group": {status: 403, byRules: true, begin: func(s *site) (credential, func()) {
		key := newKey(s.T)
		s.asOwner(putTurtle("/alice/team", "<#all> vcard:hasMember <"+key.DID()+">.")).Want(http.StatusCreated)
		s.share(private, "acl:agentGroup <../team#all>", readWrite)
		return byKey(key), func() { s.asOwner(putTurtle("/alice/team", "")).Want(http.StatusNoContent) }
	}},
	"someone who is unfollowed": {status: 403, byRules: true, begin: func(s *site) (credential, func()) {
		key := newKey(s.T)
		s.other.Publish(s, s.safe.Sign(s, nostr.Event{Kind: 3, Tags: nostr.Tags{{"p", key.Hex()}}}))
		s.share(private, "acl:agentGroup </.groups/"+s.safe.Hex()+"/follows#group>", readWrite)
		return byKey(key), func() { s.other.Publish(s, s.safe.Sign(s, nostr.Event{Kind: 3, CreatedAt: nostr.Now() + 5})) }
	}},
}

// uncached makes a change on another host count at once.
var uncached = []string{"--fetch-cache", "0s"}

// letDatePass returns a function that gives the old key an end in the near future, and waits for it.
func (s *site) letDatePass(property string) func() {
	return func() {
		end := time.Now().Add(300 * time.Millisecond)
		s.edit("INSERT", dated(property, end))
		time.Sleep(time.Until(end))
	}
}

// secondWebID returns a key that is linked to a WebID in public/, with which private/ is shared.
func (s *site) secondWebID() *testkit.Key {
	key, id := newKey(s.T), webid.ID(s.URL+"/alice/public/second#me")
	s.asOwner(putTurtle(id.Document(), entry("#me", "#key", key))).Want(http.StatusCreated)
	s.claim(key, id)
	s.share(private, "acl:agent <"+string(id)+">", readWrite)
	return key
}

// profileHost is another host with one WebID. It fails while it has no profile.
type profileHost struct {
	id      webid.ID
	profile atomic.Pointer[string]
}

func (s *site) newProfileHost() *profileHost {
	h := new(profileHost)
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		profile := h.profile.Load()
		if profile == nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", turtle)
		fmt.Fprint(w, prefixes, *profile)
	}))
	s.Cleanup(host.Close)
	h.id = webid.ID(host.URL + "/card#me")
	return h
}

func (h *profileHost) serve(triples string) { h.profile.Store(&triples) }

// remoteLink returns a key that is linked to a WebID on another host, with which private/ is shared.
func (s *site) remoteLink() (*testkit.Key, *profileHost) {
	key, host := newKey(s.T), s.newProfileHost()
	host.serve(sameAs(key))
	s.claim(key, host.id)
	s.share(private, "acl:agent <"+string(host.id)+">", readWrite)
	return key, host
}

func (s *site) offline(work func(server.Offline)) {
	s.Helper()
	db := testkit.OpenStoreIn(s, s.Data)
	defer db.Close()
	testkit.WantError(s, server.OpenOffline(s.Context(), db, testkit.Blobs(s, s.Data), func(o server.Offline) error { work(o); return nil }), "")
}
