package revocation_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

func (s *site) hold(by credential, r request) *servertest.Held {
	s.Helper()
	held := s.Hold(s, by(r))
	if held.Refused() {
		s.Fatalf("%s %s was answered before its body: %+v", r.Method, r.URL, held.Finish())
	}
	return held
}

func TestAHeldWriteIsJudgedAtItsCommit(t *testing.T) {
	const kept = private + "kept"
	for name, loss := range losses {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, uncached...)
			by, takeAway := loss.begin(s)
			s.hold(by, putTurtle(kept, "<#a> <#b> <#c>.")).Finish().Want(http.StatusCreated)
			before := s.asOwner(request{URL: private}).Header.Get("ETag")

			var held []*servertest.Held
			for _, r := range []request{
				put(private+"small", "text/plain", "small"),
				put(private+"large", "text/plain", strings.Repeat("x", podfs.InlineLimit+2)),
				{Method: http.MethodPost, URL: private, Type: "text/plain", Body: "new"},
				patch(kept, "INSERT", "<#a> <#b> <#d>"),
				{Method: http.MethodDelete, URL: kept, Body: "ignored"},
				// These commit nothing, but their answers would tell what the document holds.
				patch(kept, "DELETE", "<#not> <#in> <#there>"),
				{Method: http.MethodPatch, URL: kept, Type: "text/n3", Body: prefixes + "[] a solid:InsertDeletePatch; solid:where { <#a> <#b> <#c> }."},
			} {
				held = append(held, s.hold(by, r))
			}
			takeAway()
			s.do(by, readPrivate).Want(loss.status)
			for _, h := range held {
				if answer := h.Finish().Want(loss.status); loss.status == http.StatusUnauthorized && answer.Header.Get("WWW-Authenticate") == "" {
					t.Error("the 401 has no challenge")
				}
			}
			if after := s.asOwner(request{URL: private}).Want(http.StatusOK).Header.Get("ETag"); after != before {
				t.Error("the folder has changed")
			}
		})
	}
}

func TestAHeldWriteCannotGiveAccessBack(t *testing.T) {
	s := newSite(t)
	script, client := s.script(s.safe, "")
	app := s.signInApp("")
	upload, uploaded := s.blossomUpload(s.old, "a picture")
	profile := s.hold(byKey(s.old), put(card, turtle, s.card()))
	rules := s.hold(script, putTurtle(private+".acl", rule("acl:agentClass foaf:Agent", "acl:Read")))
	media := s.hold(func(r request) request { return r }, upload)
	// The app keeps Write on the profile, and loses only Control.
	newEntry := s.hold(app, patch(card, "INSERT", entry("#me", "#mine", newKey(t))))

	s.revoke("nostr-key-1")
	s.removeApp(client)
	s.signInApp("profile")
	profile.Finish().WantProblem(http.StatusForbidden, "access-denied")
	rules.Finish().WantProblem(http.StatusUnauthorized, "sign-in-ended")
	media.Finish().WantProblem(http.StatusForbidden, "pod-required")
	newEntry.Finish().WantProblem(http.StatusForbidden, "app-limited")
	s.do(byKey(s.old), readPrivate).Want(http.StatusForbidden)
	s.Do(t, readPrivate).Want(http.StatusUnauthorized)
	s.asOwner(request{URL: uploaded}).Want(http.StatusNotFound)
}

func TestAHeldWriteThatIsStillAllowedSucceeds(t *testing.T) {
	s := newSite(t)
	var held []*servertest.Held
	for i, by := range []credential{byKey(s.safe), byKey(s.old), s.signInApp(""), s.passwordToken(), byBearer(s.selfSigned(s.safe.ECDSA(), s.id, "nostr-key-2"))} {
		held = append(held, s.hold(by, put(fmt.Sprint(private, i), "text/plain", "kept")))
	}
	// The old key keeps the folder by its DID, and the app by its new limit.
	s.share(private, "acl:agent <"+s.old.DID()+">", readWrite)
	s.revoke("nostr-key-1")
	s.signInApp("private")
	for _, h := range held {
		h.Finish().Want(http.StatusCreated)
	}
}

func TestAHeldWriteNeedsASignInThatHasNotRunOut(t *testing.T) {
	s := newSite(t, "--token-lifetime", "2s")
	var token credential
	var held *servertest.Held
	testkit.Eventually(t, "the write has begun", func() bool {
		token = s.passwordToken()
		held = s.Hold(t, token(put(private+"late", "text/plain", "text")))
		return !held.Refused()
	})
	testkit.Eventually(t, "the token has run out", func() bool { return s.do(token, readPrivate).Status == http.StatusUnauthorized })
	held.Finish().WantProblem(http.StatusUnauthorized, "token-unknown")
}

func TestAHeldWriteIsNotDeniedBecauseAnotherHostFails(t *testing.T) {
	s := newSite(t, uncached...)
	key, host := s.remoteLink()
	link := s.hold(byKey(key), put(private+"a", "text/plain", "text"))
	host.serve(entry("#me", "#key", key))
	jwt := s.hold(byBearer(s.selfSigned(key.ECDSA(), host.id, "key")), put(private+"b", "text/plain", "text"))
	host.profile.Store(nil)
	link.Finish().WantProblem(http.StatusServiceUnavailable, "access-unchecked")
	jwt.Finish().WantProblem(http.StatusServiceUnavailable, "access-unchecked")
}

func TestAHeldRequestOnAnAccountRouteIsJudgedAtItsCommit(t *testing.T) {
	revoke := func(s *site) { s.revoke("nostr-key-1") }
	for name, c := range map[string]struct {
		begin  func(*site) credential
		end    func(*site)
		status int
	}{
		"a key":    {func(s *site) credential { return byKey(s.old) }, revoke, http.StatusForbidden},
		"a cookie": {func(s *site) credential { return s.cookie(s.old) }, revoke, http.StatusUnauthorized},
		"a token":  {(*site).passwordToken, func(s *site) { s.SetPassword(s, "alice", s.safe) }, http.StatusUnauthorized},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			by := c.begin(s)
			_, client := s.script(s.safe, "")
			s.asOwner(put(private+"kept", "text/plain", "kept")).Want(http.StatusCreated)
			s.asOwner(api("profile/follow", "{}")).Want(http.StatusNoContent)
			var held []*servertest.Held
			for _, r := range []request{
				api("password", `{"email": "thief@example.org", "currentPassword": "secret", "newPassword": "stolen"}`),
				s.Linking("alice", newKey(t)),
				api("keys", `{"key": "`+newKey(t).Hex()+`"}`),
				api("keys/revoke", `{"key": "nostr-key-2", "force": true}`),
				api("scripts", "{}"),
				api("apps/remove", `{"client": "`+client+`"}`),
				api("sharing", `{"path": "/private/", "audience": "anyone"}`),
				api("files/delete", `{"path": "/private/kept"}`),
				api("profile/restore", "{}"), api("profile/follow", "{}"), api("profile/unfollow", "{}"),
				api("delete", `{"name": "alice"}`),
				put(account.FilePath+"?path=/private/kept", "text/plain", "replaced"),
			} {
				held = append(held, s.hold(by, r))
			}
			c.end(s)
			before := s.asOwner(readAccount).Body
			for _, h := range held {
				h.Finish().Want(c.status)
			}
			if after := s.asOwner(readAccount).Want(http.StatusOK).Body; after != before {
				t.Errorf("the account was\n%s\nand is\n%s", before, after)
			}
			s.asOwner(request{URL: private + "kept"}).Want(http.StatusOK, "kept")
			s.Do(t, readPrivate).Want(http.StatusUnauthorized)
		})
	}
}

func TestAHeldRequestOfAnAdminWhoHasSignedOutIsRefused(t *testing.T) {
	admin := newKey(t)
	s := newSite(t, "--relay-admin", admin.Hex())
	cookie := s.cookie(admin)
	held := s.hold(cookie, request{Method: http.MethodPost, URL: "/.admin/api/delete", Body: `{"name": "alice"}`})
	s.other.Do(t, cookie(request{Method: http.MethodPost, URL: "/idp/login/end"})).Want(http.StatusNoContent)
	held.Finish().WantProblem(http.StatusUnauthorized, "sign-in-ended")
	s.asOwner(readPrivate).Want(http.StatusOK)
}

// No client can aim at the moment between a write's proof and its transaction. So here each
// source that a proof reads is changed from inside the proof, just after it has been read.
func TestATransactionNoticesWhatChangedAfterItsProof(t *testing.T) {
	s := newSite(t)
	db := testkit.OpenStoreIn(t, s.Data)
	events, friend := eventdb.New(db), s.secondWebID()
	s.other.Publish(t, s.safe.Sign(t, nostr.Event{Kind: 3, Tags: nostr.Tags{{"p", friend.Hex()}}}))
	token := strings.TrimPrefix(s.passwordToken()(request{}).Auth, "Bearer ")
	_, client := s.script(s.safe, "")

	s.offline(func(o server.Offline) {
		lists := groups.New(groups.Options{URL: o.Pods.Origin(), Events: events, CacheBytes: 1 << 20, Now: o.Accounts.Now})
		for name, c := range map[string]struct {
			holds func(context.Context) bool
			end   func()
		}{
			"an owner's profile": {
				func(ctx context.Context) bool {
					return testkit.Must(o.Pods.Profile(ctx, s.id)).Declares(s.old.Public, o.Accounts.Now()) == nil
				},
				func() { s.revoke("nostr-key-1") },
			},
			"the rules of another profile": {
				func(ctx context.Context) bool {
					_, err := o.Pods.Profile(ctx, webid.ID(s.URL+"/alice/public/second#me"))
					return err == nil
				},
				func() { s.share("/alice/public/", "acl:agent <mailto:nobody>", "acl:Read") },
			},
			"a kind 0": {
				func(ctx context.Context) bool {
					return strings.Contains(testkit.Must(events.Latest(ctx, friend.Public, 0)).Content, "second")
				},
				func() { s.claim(friend, "") },
			},
			"a list": {
				func(ctx context.Context) bool {
					_, member, _ := lists.Includes(ctx, ctx, s.URL+"/.groups/"+s.safe.Hex()+"/follows#group", []string{friend.DID()})
					return member
				},
				func() { s.other.Publish(t, s.safe.Sign(t, nostr.Event{Kind: 3, CreatedAt: nostr.Now() + 5})) },
			},
			"a session": {
				func(ctx context.Context) bool { return testkit.Must(o.Accounts.SessionOfToken(ctx, token)) != nil },
				func() { s.SetPassword(t, "alice", s.safe) },
			},
			"a grant": {
				func(ctx context.Context) bool { return testkit.Must(o.Issuer.LimitOf(ctx, client)) != nil },
				func() { s.removeApp(client) },
			},
		} {
			ended, proofs := errors.New("ended"), 0
			ctx := readset.Require(t.Context(), func(ctx context.Context) error {
				if proofs++; !c.holds(ctx) {
					return ended
				}
				c.end()
				return nil
			})
			if err := o.Pods.SetQuota(ctx, "alice", 1); !errors.Is(err, ended) || proofs != 2 {
				t.Errorf("%s: the write gave %v after %d proofs", name, err, proofs)
			}
		}
	})
}

func TestAStrangerCannotHoldUpAWriteByListingItsKey(t *testing.T) {
	s := newSite(t)
	stranger, guest := newKey(t), newKey(t)
	s.SignUp(t, "stranger", stranger)
	s.share(private, "acl:agent <"+guest.DID()+">", readWrite)
	listing := entry("#me", "#owner", s.safe) + entry("#me", "#guest", guest)
	s.do(byKey(stranger), patch("/stranger/profile/card", "INSERT", listing)).Want(http.StatusNoContent)

	held := []*servertest.Held{s.hold(byKey(s.safe), put(private+"a", "text/plain", "text")), s.hold(byKey(guest), put(private+"b", "text/plain", "text"))}
	s.do(byKey(stranger), patch("/stranger/profile/card", "DELETE", listing)).Want(http.StatusNoContent)
	for _, h := range held {
		h.Finish().Want(http.StatusCreated)
	}
}
