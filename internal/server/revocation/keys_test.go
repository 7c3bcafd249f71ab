package revocation_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

var longAgo = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// bare is a profile with nothing but the safe key.
func (s *site) bare() string { return entry("#me", "#nostr-key-2", s.safe) + sameAs(s.safe) }

func (s *site) wantShutOut(key *testkit.Key) {
	s.Helper()
	s.claim(key, s.id)
	s.do(byKey(key), readPrivate).Want(http.StatusForbidden)
	s.do(byKey(key), readAccount).Want(http.StatusForbidden)
	s.do(byKey(key), request{URL: account.APIPath + "?account=alice"}).Want(http.StatusForbidden)
}

func TestAStaleCopyOfTheProfileDoesNotBringARevokedKeyBack(t *testing.T) {
	for name, revoke := range map[string]func(*site){
		"by the route": func(s *site) { s.revoke("nostr-key-1") },
		"by an edit":   func(s *site) { s.edit("INSERT", dated("revoked", longAgo)) },
		"by a date":    func(s *site) { s.letDatePass("revoked")() },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			app, asJSON := s.signInApp(""), s.Do(t, request{URL: card, Header: http.Header{"Accept": {"application/ld+json"}}}).Body
			stale := []request{
				put(card, turtle, s.card()), put(card, "application/ld+json", asJSON),
				patch(card, "INSERT", entry("#me", "#another-name", s.old)),
				// The other parity is the same secret.
				patch(card, "INSERT", strings.Replace(entry("#me", "#odd", s.old), "fe70102", "fe70103", 1)),
				putTurtle(card, s.bare()+"<#me> owl:sameAs <"+s.old.DID()+">; solid:oidcIssuer <"+s.URL+">."),
			}
			revoke(s)
			refuseAll := func(requests []request) {
				t.Helper()
				for _, r := range requests {
					s.do(app, r).WantProblem(http.StatusConflict, "key-revoked")
				}
				s.asOwner(api("keys", `{"key": "`+s.old.Hex()+`"}`)).WantProblem(http.StatusConflict, "key-not-added")
				s.asOwner(s.Linking("alice", s.old)).WantProblem(http.StatusConflict, "key-not-added")
				testkit.WantError(t, s.AddKeyAsOperator(t, "alice", s.old), "revoked")
				s.wantShutOut(s.old)
			}
			refuseAll(stale[:4])
			s.do(app, put(card, turtle, s.card()+prefixes+`<#me> foaf:nick "Al".`)).Want(http.StatusNoContent)

			// The revocation outlasts its entry.
			s.do(app, putTurtle(card, s.bare()+"<#me> solid:oidcIssuer <"+s.URL+">.")).Want(http.StatusNoContent)
			refuseAll(stale)
		})
	}
}

func TestAKeyTakenOutLosesItsLink(t *testing.T) {
	for name, takeOut := range map[string]func(*site) request{
		"out of authentication": func(*site) request { return patch(card, "DELETE", firstEntry) },
		"its controller gone":   func(*site) request { return patch(card, "DELETE", "<#nostr-key-1> sec:controller <#me>") },
		"its entry gone":        func(s *site) request { return putTurtle(card, s.bare()+sameAs(s.old)) },
		"with schema:sameAs": func(s *site) request {
			return putTurtle(card, s.bare()+`<#me> <http://schema.org/sameAs> "did:nostr:`+strings.ToUpper(s.old.Hex())+`".`)
		},
		"in plain JSON": func(s *site) request {
			var profile map[string]json.RawMessage
			s.Do(s, request{URL: card}).Decode(&profile)
			profile["authentication"] = []byte(`["#nostr-key-2"]`)
			return put(card, "application/ld+json", string(testkit.Must(json.Marshal(profile))))
		},
		"expired and then gone": func(s *site) request {
			s.letDatePass("expiration")()
			return putTurtle(card, s.bare()+sameAs(s.old))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			r := takeOut(s)
			if tag := s.asOwner(r).Want(http.StatusNoContent).Header.Get("ETag"); tag != "" {
				t.Errorf("the answer has the tag %s, for content that the client did not send", tag)
			}
			s.wantShutOut(s.old)
			if r.Method == http.MethodPut {
				s.asOwner(r).Want(http.StatusNoContent)
				s.wantShutOut(s.old)
			}
			if !strings.Contains(s.card(), s.safe.DID()) {
				t.Error("the other key has lost its link")
			}

			// The owner can still choose a link by sameAs alone.
			s.edit("INSERT", sameAs(s.old))
			s.do(byKey(s.old), readPrivate).Want(http.StatusOK)
			s.do(s.cookie(s.old), readAccount).Want(http.StatusOK)
		})
	}
}

func TestAProfileIsNotRewrittenIfThatWouldLoseSomething(t *testing.T) {
	s := newSite(t)
	var profile map[string]json.RawMessage
	s.Do(t, request{URL: card}).Decode(&profile)
	profile["authentication"], profile["myOwnField"] = []byte(`["#nostr-key-2"]`), []byte(`"precious"`)
	s.asOwner(put(card, "application/ld+json", string(testkit.Must(json.Marshal(profile))))).WantProblem(http.StatusConflict, "unmapped-keys-lost", "sameAs")
	profile["sameAs"] = []byte(`"` + s.safe.DID() + `"`)
	s.asOwner(put(card, "application/ld+json", string(testkit.Must(json.Marshal(profile))))).Want(http.StatusNoContent)
	s.Do(t, request{URL: card}).Want(http.StatusOK, "precious")
}

func TestAKeyPutBackRevivesNothing(t *testing.T) {
	for name, outAndBack := range map[string]func(s *site, whileOut func()){
		"by edits": func(s *site, whileOut func()) {
			s.edit("DELETE", firstEntry)
			whileOut()
			s.edit("INSERT", firstEntry)
		},
		"by an expiry": func(s *site, whileOut func()) {
			before := s.card()
			s.letDatePass("expiration")()
			whileOut()
			s.asOwner(put(card, turtle, before)).Want(http.StatusNoContent)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, "--relay-writes", "members")
			script, _ := s.script(s.old, "")
			othersScript, _ := s.script(s.safe, "")
			cookie, exchanged := s.cookie(s.old), s.exchange(s.oldJWT(), bridge.SelfSignedJWT)
			relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
			defer relay.Close()
			outAndBack(s, func() {
				testkit.WantError(t, relay.Publish(t.Context(), s.old.Sign(t, nostr.Event{Kind: 1, Content: "out"})), "restricted")
			})

			s.do(cookie, readAccount).Want(http.StatusUnauthorized)
			s.do(script, readPrivate).WantProblem(http.StatusUnauthorized, "sign-in-ended")
			s.do(exchanged, readPrivate).WantProblem(http.StatusUnauthorized, "key-not-listed")
			for _, by := range []credential{byKey(s.old), s.exchange(s.oldJWT(), bridge.SelfSignedJWT), othersScript} {
				s.do(by, readPrivate).Want(http.StatusOK)
			}
			s.do(s.cookie(s.old), readAccount).Want(http.StatusOK)
			testkit.WantError(t, relay.Publish(t.Context(), s.old.Sign(t, nostr.Event{Kind: 1, Content: "back"})), "")
		})
	}
}

func TestTheNameOfAnEntryIsNeverReused(t *testing.T) {
	s := newSite(t)
	without := s.card()
	add := func(key josetest.Holder) {
		t.Helper()
		s.asOwner(api("keys", fmt.Sprintf(`{"key": %q}`, jose.EncodeJWK(key.Key.Public())))).Want(http.StatusNoContent)
	}
	first, second := josetest.NewHolder(), josetest.NewHolder()
	add(first)
	exchanged := s.exchange(s.selfSigned(first.Key, s.id, "key-1"), bridge.SelfSignedJWT)
	s.asOwner(put(card, turtle, without)).Want(http.StatusNoContent)
	add(second)
	s.do(byBearer(s.selfSigned(second.Key, s.id, "key-2")), readPrivate).Want(http.StatusOK)
	s.do(exchanged, readPrivate).WantProblem(http.StatusUnauthorized, "key-not-listed")

	// A client may use the name again, but that does not make its key the first one.
	s.edit("INSERT", entry("#me", "#key-1", newKey(t)))
	s.do(exchanged, readPrivate).WantProblem(http.StatusUnauthorized, "key-not-listed")

	s.asOwner(putTurtle(card, s.bare()+entry("#me", "#nostr-key-999999999999999999", newKey(t)))).Want(http.StatusNoContent)
	s.LinkKey(t, "alice", s.safe, newKey(t))
	s.asOwner(readAccount).Want(http.StatusOK, "#nostr-key-3\"")
}

func TestATokenIsTiedToItsKeyInAnyDocument(t *testing.T) {
	s := newSite(t)
	key, id := s.secondWebID(), s.id[:len(s.URL)]+"/alice/public/second#me"
	exchanged := s.exchange(s.selfSigned(key.ECDSA(), id, "key"), bridge.SelfSignedJWT)
	s.do(exchanged, readPrivate).Want(http.StatusOK)
	s.asOwner(putTurtle(id.Document(), entry("#me", "#key", newKey(t)))).Want(http.StatusNoContent)
	s.do(exchanged, readPrivate).WantProblem(http.StatusUnauthorized, "key-not-listed")
}

func TestAKeyAddedWithoutProofDoesNotSignInByNamingTheAccount(t *testing.T) {
	s := newSite(t)
	byRoute, byEdit, rescue := newKey(t), newKey(t), newKey(t)
	s.asOwner(api("keys", `{"key": "`+byRoute.Hex()+`"}`)).Want(http.StatusNoContent)
	s.edit("INSERT", entry("#me", "#edited", byEdit))
	// The operator's word for a key ends when the key leaves the profile.
	before := s.card()
	testkit.WantError(t, s.AddKeyAsOperator(t, "alice", rescue), "")
	with := s.card()
	s.asOwner(put(card, turtle, before)).Want(http.StatusNoContent)
	s.asOwner(put(card, turtle, with)).Want(http.StatusNoContent)

	named := request{URL: account.APIPath + "?account=alice"}
	for _, key := range []*testkit.Key{byRoute, byEdit, rescue} {
		s.do(byKey(key), readPrivate).Want(http.StatusOK)
		s.do(byKey(key), named).WantProblem(http.StatusForbidden, "key-not-linked")
		s.do(byKey(key), api("delete?account=alice", `{"name": "alice"}`)).WantProblem(http.StatusForbidden, "key-not-linked")
		s.do(s.cookie(key), request{Method: http.MethodPost, URL: "/idp/login/adopt", Body: `{"name": "alice"}`}).WantProblem(http.StatusForbidden, "key-not-linked")
	}
	testkit.WantError(t, s.AddKeyAsOperator(t, "alice", rescue), "")
	s.do(byKey(rescue), named).Want(http.StatusOK)
	s.do(byKey(rescue), readAccount).Want(http.StatusOK)
}

func TestAnAccountCannotEditItselfOutOfItsLastWayIn(t *testing.T) {
	s := newSite(t)
	s.revoke("nostr-key-1")
	unproven := newKey(t)
	s.edit("INSERT", entry("#me", "#unproven", unproven))
	before, byAFastClock := s.card(), time.Now().Add(jose.Skew-time.Second).UTC().Format(`"`+time.RFC3339+`"`)
	for _, r := range []request{
		patch(card, "DELETE", "<#me> sec:authenticationMethod <#nostr-key-2>"),
		patch(card, "DELETE", "<#nostr-key-2> sec:controller <#me>"),
		patch(card, "INSERT", `<#nostr-key-2> sec:revoked "2020-01-01T00:00:00Z"`),
		patch(card, "INSERT", `<#nostr-key-2> sec:expiration "yesterday"`),
		patch(card, "INSERT", `<#nostr-key-2> sec:revoked `+byAFastClock),
		patch(card, "INSERT", `<#nostr-key-2> sec:expiration `+byAFastClock),
		putTurtle(card, entry("#me", "#unproven", unproven)),
		putTurtle(card, sameAs(s.safe)),
	} {
		s.asOwner(r).WantProblem(http.StatusConflict, "last-sign-in-method")
	}
	if s.card() != before {
		t.Error("the profile has changed")
	}

	// A key whose holder has named the WebID is a way in.
	s.claim(unproven, s.id)
	s.edit("DELETE", "<#me> sec:authenticationMethod <#nostr-key-2>")
	s.do(byKey(unproven), readAccount).Want(http.StatusOK)
	s.do(byKey(unproven), patch(card, "DELETE", entry("#me", "#unproven", unproven))).WantProblem(http.StatusConflict, "last-sign-in-method")
}

func TestRevocationsCannotGrowWithoutBound(t *testing.T) {
	s := newSite(t)
	revokeMany := func() request {
		var triples strings.Builder
		for i := range 91 {
			fmt.Fprintf(&triples, `%s<#gone-%d> sec:revoked "2020-01-01T00:00:00Z". `, entry("#me", fmt.Sprint("#gone-", i), newKey(t)), i)
		}
		return putTurtle(card, s.bare()+triples.String())
	}
	for range 11 {
		s.asOwner(revokeMany()).Want(http.StatusNoContent)
	}
	s.asOwner(revokeMany()).WantProblem(http.StatusConflict, "too-many-revoked-keys")
	// Whoever has filled the record cannot keep the owner from replacing a key.
	next := newKey(t)
	s.LinkKey(t, "alice", s.safe, next)
	s.do(byKey(next), api("keys/revoke", `{"key": "nostr-key-2"}`)).Want(http.StatusNoContent)
}

func TestAKeyThatHasLeftTheProfileCanStillBeRevoked(t *testing.T) {
	s := newSite(t)
	stale := s.card()
	s.asOwner(putTurtle(card, s.bare())).Want(http.StatusNoContent)
	s.revoke(s.old.Hex())
	s.asOwner(put(card, turtle, stale)).WantProblem(http.StatusConflict, "key-revoked")
	s.wantShutOut(s.old)
	s.asOwner(api("keys/revoke", `{"key": "`+newKey(t).Hex()+`"}`)).WantProblem(http.StatusNotFound, "no-such-key")
}

func TestAMistypedRevocationCanBeUndone(t *testing.T) {
	s := newSite(t)
	before := s.card()
	for _, mistake := range []string{"false", `""`, `"2099-06-01"`} {
		s.edit("INSERT", "<#nostr-key-1> sec:revoked "+mistake)
		s.do(byKey(s.old), readPrivate).Want(http.StatusForbidden)
		s.asOwner(put(card, turtle, before)).Want(http.StatusNoContent)
		s.do(byKey(s.old), readAccount).Want(http.StatusOK)
	}
	s.edit("INSERT", `<#nostr-key-1> sec:revoked "yes"`)
	s.revoke("nostr-key-1")
	s.asOwner(put(card, turtle, before)).WantProblem(http.StatusConflict, "key-revoked")
}

func TestAnyRevocationDateThatHasPassedIsFinal(t *testing.T) {
	for _, dates := range []string{`"yes", "2020-01-01T00:00:00Z"`, `"1970-01-01T00:00:00Z"`, `"1900-01-01T00:00:00Z"`} {
		t.Run(dates, func(t *testing.T) {
			s := newSite(t)
			before := s.card()
			s.edit("INSERT", "<#nostr-key-1> sec:revoked "+dates)
			s.asOwner(put(card, turtle, before)).WantProblem(http.StatusConflict, "key-revoked")
		})
	}
}

func TestARevocationIsListedWithItsReadableDate(t *testing.T) {
	s := newSite(t)
	s.edit("INSERT", `<#nostr-key-1> sec:revoked "yes", "2020-01-01T00:00:00Z"`)
	s.asOwner(readAccount).Want(http.StatusOK, `"2020-01-01T00:00:00Z"`)
}

func TestTheLastKeyIsNotRevokedByWayOfAnExpiredEntry(t *testing.T) {
	s := newSite(t)
	s.revoke("nostr-key-1")
	s.edit("INSERT", entry("#me", "#expired", s.safe)+`<#expired> sec:expiration "2020-01-01T00:00:00Z".`)
	s.asOwner(api("keys/revoke", `{"key": "expired"}`)).WantProblem(http.StatusConflict, "last-sign-in-method")
}

func TestARevokedKeyCannotHideBehindManyLinks(t *testing.T) {
	s := newSite(t)
	s.revoke("nostr-key-1")
	var others strings.Builder
	for range 100 {
		others.WriteString(sameAs(newKey(t)) + " ")
	}
	s.asOwner(putTurtle(card, s.bare()+others.String())).Want(http.StatusNoContent)
	for _, links := range []string{others.String() + sameAs(s.old), sameAs(s.old) + others.String()} {
		s.asOwner(putTurtle(card, s.bare()+links)).WantProblem(http.StatusConflict, "key-revoked")
	}
	s.wantShutOut(s.old)
}

func TestARevocationHoldsForEveryWebIDInTheProfile(t *testing.T) {
	for name, c := range map[string]struct {
		list   func(*site) string
		revoke func(*site)
	}{
		"an entry, by the route": {func(s *site) string { return entry("#work", "#work-key", s.old) }, func(s *site) { s.revoke("nostr-key-1") }},
		"a link, by an edit":     {func(s *site) string { return "<#work> owl:sameAs <" + s.old.DID() + ">." }, func(s *site) { s.edit("INSERT", dated("revoked", longAgo)) }},
	} {
		t.Run(name, func(t *testing.T) {
			s, colleague := newSite(t), newKey(t)
			work := webid.ID(s.id.Document() + "#work")
			elsewhere := "<https://old.example/#me> owl:sameAs <" + s.old.DID() + ">."
			s.edit("INSERT", c.list(s)+entry("#work", "#colleague", colleague)+elsewhere)
			s.asOwner(putTurtle(private+".acl", rule("acl:agent <"+string(work)+">", readWrite))).WantWritten()
			s.claim(s.old, work)
			s.claim(colleague, work)
			s.do(byKey(s.old), readPrivate).Want(http.StatusOK)

			c.revoke(s)
			s.asOwner(patch(card, "INSERT", c.list(s))).WantProblem(http.StatusConflict, "key-revoked", "#work")
			s.do(byKey(s.old), readPrivate).Want(http.StatusForbidden)
			s.do(byKey(colleague), readPrivate).Want(http.StatusOK)
			s.Do(t, request{URL: card}).Want(http.StatusOK, "old.example")
		})
	}
}

func TestOnlyAPutThatNamesAVersionBringsALinkBack(t *testing.T) {
	s := newSite(t)
	takeOut := putTurtle(card, s.bare()+sameAs(s.old))
	s.asOwner(takeOut).Want(http.StatusNoContent)
	for name, value := range map[string]string{
		"If-Match": "*", "If-None-Match": `"another"`, "If-Unmodified-Since": time.Now().Add(time.Hour).UTC().Format(http.TimeFormat),
	} {
		s.asOwner(withHeader(takeOut, name, value)).Want(http.StatusNoContent)
		s.wantShutOut(s.old)
	}
	s.asOwner(withHeader(takeOut, "If-Match", s.Do(t, request{URL: card}).Header.Get("ETag"))).Want(http.StatusNoContent)
	s.do(byKey(s.old), readPrivate).Want(http.StatusOK)
}
