package revocation_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/testkit"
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
	expiring, expired := newKey(t), newKey(t)
	s.asOwner(s.paddedProfile(entry("#me", "#expiring", expiring) + `<#expiring> sec:expiration "2999-01-01T00:00:00Z". ` +
		entry("#me", "#expired", expired) + sameAs(expired) + `<#expired> sec:expiration "2020-01-01T00:00:00Z". `)).Want(http.StatusNoContent)
	s.revoke("nostr-key-1")
	s.wantShutOut(expired)
	s.do(byKey(expiring), readPrivate).Want(http.StatusOK)
	s.Do(t, request{URL: card}).Want(http.StatusOK, "2999-01-01T00:00:00Z", "inbox")
}

func TestAFullPodDoesNotBlockARevocation(t *testing.T) {
	s := newSite(t, append(smallProfiles, "--quota", "64KiB")...)
	s.do(byKey(s.old), s.paddedProfile("")).Want(http.StatusNoContent)
	s.revoke("nostr-key-1")
	s.wantShutOut(s.old)
}

func TestAnOrdinaryRevocationKeepsTheRestOfTheProfile(t *testing.T) {
	s := newSite(t)
	// Only the server's fallback terms give this profile its keys.
	const key = `{"id": "#nostr-key-%d", "type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102%s"}`
	profile := fmt.Sprintf(`{"@context": {"@vocab": "http://xmlns.com/foaf/0.1/"}, "@id": "#me", "nick": "Al", "authentication": [%s, %s]}`,
		fmt.Sprintf(key, 1, s.old.Hex()), fmt.Sprintf(key, 2, s.safe.Hex()))
	s.asOwner(put(card, jsonLD, profile)).Want(http.StatusNoContent)
	s.revoke("nostr-key-1")
	s.wantShutOut(s.old)
	s.Do(t, request{URL: card}).Want(http.StatusOK, `"Al"`)
	if copies := s.keptProfiles(); copies != nil {
		t.Errorf("there are %d needless copies", len(copies))
	}
}
