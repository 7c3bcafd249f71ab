package revocation_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const jsonLD = "application/ld+json"

var smallProfiles = []string{"--max-access-document", "64KiB"}

// editedAsJSON is a PUT of the profile with one member set.
func (s *site) editedAsJSON(member, value string) request {
	s.Helper()
	var profile map[string]json.RawMessage
	s.Do(s, request{URL: card}).Want(http.StatusOK).Decode(&profile)
	profile[member] = []byte(value)
	return put(card, jsonLD, string(testkit.Must(json.Marshal(profile))))
}

// paddedProfile is a PUT of a profile with both keys and more triples, filled up to its size limit.
func (s *site) paddedProfile(triples string) request {
	text := prefixes + s.bare() + entry("#me", "#nostr-key-1", s.old) + sameAs(s.old) + triples + "<#me> foaf:age 0"
	// The server writes these with spaces, so its version is longer.
	for i := range 1000 {
		text += fmt.Sprint(",", i)
	}
	text += `; foaf:nick "`
	return put(card, turtle, text+strings.Repeat("x", 64<<10-len(text)-2)+`".`)
}

// keptProfiles returns the copies of the profile that the server has put in private/.
func (s *site) keptProfiles() (copies []string) {
	s.Helper()
	listing := s.asOwner(request{URL: private, Header: http.Header{"Accept": {"application/n-triples"}}}).Want(http.StatusOK).Body
	for _, url := range regexp.MustCompile(`contains> <([^>]*/profile-\d+\.txt)>`).FindAllStringSubmatch(listing, -1) {
		copies = append(copies, s.asOwner(request{URL: url[1]}).Want(http.StatusOK).Body)
	}
	return copies
}

// obstacles are profiles that the server cannot simply rewrite with one more entry or date.
// Each returns the key that is to be revoked.
var obstacles = map[string]func(*site) *testkit.Key{
	"a JSON key without an IRI": func(s *site) *testkit.Key {
		s.do(s.signInApp("profile"), s.editedAsJSON("note", `"precious"`)).Want(http.StatusNoContent)
		return s.old
	},
	"an IRI that looks like one of the server's prefixes": func(s *site) *testkit.Key {
		context := `{"@context": "https://www.w3.org/ns/cid/v1", "id": "#me", "foaf:nick": "Al", "authentication": [%s, %s]}`
		const key = `{"id": "#nostr-key-%d", "type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102%s"}`
		s.do(byKey(s.old), put(card, jsonLD, fmt.Sprintf(context, fmt.Sprintf(key, 1, s.old.Hex()), fmt.Sprintf(key, 2, s.safe.Hex())))).Want(http.StatusNoContent)
		return s.old
	},
	"its size": func(s *site) *testkit.Key {
		s.do(byKey(s.old), s.paddedProfile("")).Want(http.StatusNoContent)
		return s.old
	},
	"a hundred empty entries": func(s *site) *testkit.Key {
		return s.linkBeside(func(i int) string { return fmt.Sprintf("<#me> sec:verificationMethod <#filler-%d>. ", i) })
	},
	"one key in every free entry": func(s *site) *testkit.Key {
		return s.linkBeside(func(i int) string { return entry("#me", fmt.Sprint("#filler-", i), s.old) })
	},
	"long names for both keys": func(s *site) *testkit.Key {
		// The prefix makes them short as sent.
		triples := "PREFIX long: <#" + strings.Repeat("x", 1900) + "/>\n"
		for i := range 90 {
			triples += strings.ReplaceAll(entry("#me", "NAME", []*testkit.Key{s.old, s.safe}[i%2]), "<NAME>", fmt.Sprint("long:e", i))
		}
		s.do(byKey(s.old), s.paddedProfile(triples)).Want(http.StatusNoContent)
		return s.old
	},
	"a date at the end of time": func(s *site) *testkit.Key {
		s.do(byKey(s.old), s.paddedProfile(`<#nostr-key-2> sec:expiration "9999-12-31T23:59:59-05:00". `)).Want(http.StatusNoContent)
		return s.old
	},
	"a hundred keys": func(s *site) *testkit.Key {
		return s.linkBeside(func(i int) string { return entry("#me", fmt.Sprint("#filler-", i), newKey(s.T)) })
	},
}

// linkBeside uses up the profile's entries, and links a key that has none.
func (s *site) linkBeside(filler func(int) string) *testkit.Key {
	thief := newKey(s.T)
	var triples strings.Builder
	for i := range 98 {
		triples.WriteString(filler(i))
	}
	s.do(byKey(s.old), patch(card, "INSERT", triples.String()+sameAs(thief))).Want(http.StatusNoContent)
	s.claim(thief, s.id)
	return thief
}

func TestNothingInTheProfileBlocksARevocation(t *testing.T) {
	for name, obstruct := range obstacles {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, smallProfiles...)
			owner, thief := s.cookie(s.safe), obstruct(s)
			stale := s.Do(t, request{URL: card})
			s.do(byKey(thief), readPrivate).Want(http.StatusOK)

			s.revoke(thief.Hex())
			s.wantShutOut(thief)
			s.do(owner, readAccount).Want(http.StatusOK, "#nostr-key-2")
			s.asOwner(put(card, stale.Header.Get("Content-Type"), stale.Body)).WantProblem(http.StatusConflict, "key-revoked")
			if copies := s.keptProfiles(); len(copies) != 1 || copies[0] != stale.Body {
				t.Errorf("the profile as it was is not kept, or not once: %d copies", len(copies))
			}
		})
	}
}

func TestNothingInTheProfileBlocksTheOperatorsKey(t *testing.T) {
	for name, obstruct := range obstacles {
		t.Run(name, func(t *testing.T) {
			s, rescue := newSite(t, smallProfiles...), newKey(t)
			obstruct(s)
			testkit.WantError(t, s.AddKeyAsOperator(t, "alice", rescue), "")
			s.do(byKey(rescue), request{URL: account.APIPath + "?account=alice"}).Want(http.StatusOK)
			s.do(byKey(s.safe), readAccount).Want(http.StatusOK)
		})
	}
}

func TestAProfileThatIsCutDownLetsNoKeyDoMore(t *testing.T) {
	s := newSite(t, smallProfiles...)
	expiring, expired, revokedLater, linked, odd := newKey(t), newKey(t), newKey(t), newKey(t), newKey(t)
	const end = `"2999-01-01T00:00:00Z". `
	aside := func(name string, key *testkit.Key) string {
		return strings.Replace(entry("#me", name, key), "authenticationMethod", "verificationMethod", 1)
	}
	jwk := `{"alg": "PS256", "x5c": ["` + strings.Repeat("A", 3000) + `"], ` + string(jose.EncodeJWK(testkit.Must(rsa.GenerateKey(rand.Reader, 2048)).Public())[1:])
	s.asOwner(s.paddedProfile(entry("#me", "#expiring", expiring) + `<#expiring> sec:expiration "2998-01-01T00:00:00Z"; sec:revoked "2998-06-01T00:00:00Z". ` +
		entry("#me", "#expired", expired) + sameAs(expired) + `<#expired> sec:expiration "2020-01-01T00:00:00Z". ` +
		entry("#me", "#guest", revokedLater) + aside("#guest-end", revokedLater) + "<#guest-end> sec:revoked " + end +
		sameAs(linked) + aside("#link-end", linked) + "<#link-end> sec:expiration " + end +
		strings.Replace(entry("#me", "#odd", odd), "fe70102", "fe70103", 1) +
		fmt.Sprintf(`<#me> sec:authenticationMethod <#rsa>. <#rsa> a sec:JsonWebKey; sec:controller <#me>; sec:publicKeyJwk %q. `, jwk),
	)).Want(http.StatusNoContent)
	s.revoke("nostr-key-1")

	s.wantShutOut(expired)
	s.do(byKey(linked), readPrivate).Want(http.StatusForbidden)
	s.claim(linked, s.id)
	s.Do(t, request{URL: card}).Want(http.StatusOK, "inbox", "2998-01-01", "2998-06-01", "fe70103"+odd.Hex())
	profile := testkit.Must(webid.Parse(s.id, turtle, []byte(s.card())))
	for _, key := range []*testkit.Key{expiring, revokedLater, linked} {
		s.do(byKey(key), readPrivate).Want(http.StatusOK)
		if profile.Withdrawn(key.Public, time.Date(3000, 1, 1, 0, 0, 0, 0, time.UTC)) == nil {
			t.Errorf("the key %s has lost its end", key.Hex())
		}
	}
	_, err := profile.AuthenticationKey("rsa", "RS256", time.Now())
	testkit.WantError(t, err, "the key is for PS256")
}

func TestCuttingDownKeepsTheCallersKeyHoweverNew(t *testing.T) {
	s, newest, thief := newSite(t), newKey(t), newKey(t)
	var triples strings.Builder
	for i := range 97 {
		triples.WriteString(entry("#me", fmt.Sprint("#filler-", i), newKey(t)))
	}
	s.do(byKey(s.old), patch(card, "INSERT", triples.String()+sameAs(thief))).Want(http.StatusNoContent)
	s.LinkKey(t, "alice", s.safe, newest)
	s.do(byKey(newest), api("keys/revoke", `{"key": "`+thief.Hex()+`"}`)).Want(http.StatusNoContent)
	s.wantShutOut(thief)
	s.do(byKey(newest), readAccount).Want(http.StatusOK)
}

func TestADecoyDoesNotTakeARevocation(t *testing.T) {
	for _, byID := range []bool{true, false} {
		t.Run(fmt.Sprint("by id: ", byID), func(t *testing.T) {
			s := newSite(t)
			decoys := entry("#me", "elsewhere#nostr-key-1", newKey(t)) + entry("#me", "#"+s.old.Hex(), newKey(t))
			s.do(byKey(s.old), putTurtle(card, decoys+entry("#me", "#nostr-key-1", s.old)+s.bare())).Want(http.StatusNoContent)
			s.revoke(map[bool]string{true: "nostr-key-1", false: s.old.Hex()}[byID])
			s.wantShutOut(s.old)
		})
	}
}

func TestAKeyIsRevokedByTheNameThatIsListed(t *testing.T) {
	s, device := newSite(t), newKey(t)
	// A fingerprint in hex can be read as a Nostr key.
	s.edit("INSERT", entry("#me", "#"+newKey(t).Hex(), device))
	var listed struct{ Keys []account.KeyInfo }
	s.asOwner(readAccount).Want(http.StatusOK).Decode(&listed)
	s.revoke(listed.Keys[len(listed.Keys)-1].Name(s.id))
	s.wantShutOut(device)
}

func TestAFullPodDoesNotBlockARevocation(t *testing.T) {
	s := newSite(t, append(smallProfiles, "--quota", "64KiB")...)
	s.do(byKey(s.old), s.paddedProfile("")).Want(http.StatusNoContent)
	s.revoke("nostr-key-1")
	s.wantShutOut(s.old)
}

func TestARevocationKeepsTheRestOfTheProfile(t *testing.T) {
	const key = `{"id": "#nostr-key-%d", "type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102%s"}`
	for name, c := range map[string]struct {
		context string
		kept    []string
		copies  int
	}{
		"terms that the server would read otherwise": {`"https://www.w3.org/ns/cid/v1", `, []string{"schema.org/sameAs", "schema.org/expires"}, 0},
		"a prefix that only the server defines":      {`"https://www.w3.org/ns/cid/v1", {"award": "schema:award"}, `, []string{"schema.org/award"}, 1},
		"keys that only the server finds":            {"", []string{"social.example"}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.asOwner(put(card, jsonLD, fmt.Sprintf(`{"@context": [%s{"@vocab": "http://schema.org/"}], "@id": "#me", "award": "Best soup",
				"sameAs": {"@id": "https://social.example/al"}, "subjectOf": {"expires": "2030-01-01"}, "authentication": [%s, %s]}`,
				c.context, fmt.Sprintf(key, 1, s.old.Hex()), fmt.Sprintf(key, 2, s.safe.Hex())))).Want(http.StatusNoContent)
			s.revoke("nostr-key-1")
			s.wantShutOut(s.old)
			s.Do(t, request{URL: card, Header: http.Header{"Accept": {"application/n-triples"}}}).Want(http.StatusOK, append(c.kept, "Best soup")...)
			if copies := s.keptProfiles(); len(copies) != c.copies {
				t.Errorf("there are %d copies, want %d", len(copies), c.copies)
			}
		})
	}
}
