package moving_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const untouched = "# Mine.\r\n<#a>   <p:q> <../public/x>, [ <p:q> 1 ].\r\n"

// populate fills a pod with every kind of resource, including a folder that friend may read.
func (m member) populate(friend testkit.Key) {
	m.put("public/50%25%20%C3%A9.txt", "text/plain; charset=utf-8", "é")
	m.put("private/large.bin", "application/x-odd", large)
	m.put("private/large.bin.meta", "text/turtle", "<"+m.pod+"private/large.bin> <p:q> 1.")
	m.put("private/empty", "text/plain", "")
	m.put("private/relative.ttl", "text/turtle", untouched)
	m.put("private/large.ttl", "text/turtle", "<"+m.pod+"> <p:q> '"+large+"'.")
	m.put("private/links.jsonld", "application/ld+json", `{"@id": "`+m.pod+`private/links.jsonld#it", "p:q": {"@id": "https://else.example/"}}`)
	m.put("private/group.nt", "application/n-triples", "<"+m.pod+"private/group.nt#g> <http://www.w3.org/2006/vcard/ns#hasMember> <"+friend.DID()+"> .\n")
	m.put("bare/deep/", "text/turtle", "<> <p:title> 'Deep'; <p:see> <"+m.pod+"public/>.")
	m.put("shared/note.txt", "text/plain", "for a friend")
	m.put("shared/.acl", "text/turtle", aclPrefix+`
		<#o> a acl:Authorization; acl:agent <`+m.pod+`profile/card#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control.
		<#f> a acl:Authorization; acl:agentGroup <`+m.pod+`private/group.nt#g>; acl:default <`+m.pod+`shared/>; acl:mode acl:Read.`)
}

// resourceView is how one resource looks to the owner, a friend and a stranger. The pod's
// URL is replaced by a placeholder, so that views from two servers can be compared.
type resourceView struct {
	decisions       []string
	mediaType, body string
	graph           *rdf.Graph
}

func (m member) snapshot(paths []string, friend testkit.Key) map[string]resourceView {
	all := map[string]resourceView{}
	neutral := strings.NewReplacer(m.pod, "pod:/", `<`+m.URL+`>`, "<host:>")
	for _, path := range paths {
		var s resourceView
		for _, key := range []*testkit.Key{m.key, &friend, nil} {
			response := m.Do(m.t, request{Method: http.MethodHead, URL: m.pod + path[1:], Key: key})
			s.decisions = append(s.decisions, http.StatusText(response.Status)+" "+response.Header.Get("WAC-Allow"))
		}
		stored := m.get(path[1:])
		s.mediaType, s.body = stored.Header.Get("Content-Type"), stored.Body
		if _, isRDF := rdf.FormatOf(s.mediaType); isRDF {
			triples := m.Do(m.t, request{URL: m.pod + path[1:], Key: m.key, Header: http.Header{"Accept": {"application/n-triples"}}}).Want(http.StatusOK).Body
			lines := slices.DeleteFunc(strings.Split(neutral.Replace(triples), "\n"), func(line string) bool { return strings.Contains(line, "stat#size>") })
			s.body, s.graph = strings.Join(lines, "\n"), testkit.Must(rdf.Reader{}.Parse(m.t.Context(), []byte(strings.Join(lines, "\n")), rdf.NTriples, ""))
		}
		all[path] = s
	}
	return all
}

func compare(t *testing.T, before, after map[string]resourceView) {
	t.Helper()
	for path, was := range before {
		is := after[path]
		sameContent := was.body == is.body || was.graph != nil && is.graph != nil && rdf.Isomorphic(was.graph, is.graph)
		if !slices.Equal(was.decisions, is.decisions) || was.mediaType != is.mediaType || !sameContent {
			t.Errorf("%s was %q %s\n%.2000s\nand is %q %s\n%.2000s", path, was.decisions, was.mediaType, was.body, is.decisions, is.mediaType, is.body)
		}
	}
}

func (m member) profile() *webid.Profile {
	card := m.get("profile/card")
	return testkit.Must(webid.Parse(webid.ID(m.pod+"profile/card#me"), card.Header.Get("Content-Type"), []byte(card.Body)))
}

func (m member) wantIssuers(want ...string) {
	m.t.Helper()
	p := m.profile()
	if got := p.Issuers(); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		m.t.Errorf("the issuers are %q, want %q", got, want)
	}
}

func TestAPodMovesWhole(t *testing.T) {
	t.Parallel()
	friend := testkit.NewKey(t)
	from := join(t, servertest.Start(t), "alice")
	from.populate(friend)
	from.Publish(t, from.key.Sign(t, nostr.Event{Kind: 1, Content: "a note"}))
	from.Publish(t, friend.Sign(t, nostr.Event{Kind: 1059, Tags: nostr.Tags{{"p", from.key.Hex()}}}))
	exported := from.export()
	resources, events := contents(t, exported)
	paths := slices.Collect(maps.Keys(resources))
	before := from.snapshot(paths, friend)
	if got := before["/shared/note.txt"].decisions; len(events) != 2 || !strings.HasPrefix(got[1], "OK") || !strings.HasPrefix(got[2], "Unauthorized") {
		t.Fatalf("before the move: %d events, and %q", len(events), got)
	}

	// Each server exports what the next imports.
	for _, flags := range [][]string{nil, {"--subdomains"}, {"--single-user"}, nil} {
		s := servertest.Start(t, flags...)
		report := mustImport(t, s, opened(exported), moving.ImportOptions{})
		to := member{s, t, report.Pod, from.key}
		compare(t, before, to.snapshot(paths, friend))
		if to.wantIssuers(s.URL); to.profile().NamesProvider(from.URL) {
			t.Error("the old host is still a provider")
		}
		// The profile lists the key, but it signs in only after its holder has named the account once.
		s.Do(t, request{URL: account.ExportPath, Key: to.key}).Want(http.StatusForbidden)
		exported, from = to.export(), to
		again, movedEvents := contents(t, exported)
		if len(again) != len(resources) || !slices.Equal(movedEvents, events) || again["/private/relative.ttl"] != untouched || report.Resources != len(resources) {
			t.Errorf("with %q: %d resources of %d, events %q, and %q", flags, len(again), len(resources), movedEvents, again["/private/relative.ttl"])
		}
		var usage podfs.Usage
		to.put("private/empty", "text/plain", "abc")
		if s.Do(t, request{URL: "/.account/api/", Key: to.key}).Decode(&usage); usage.Used != report.Used+3 {
			t.Errorf("%d bytes are used, want %d", usage.Used, report.Used+3)
		}
	}
}

func TestRestoringHereKeepsEveryByte(t *testing.T) {
	t.Parallel()
	m := join(t, servertest.Start(t), "alice")
	m.populate(testkit.NewKey(t))
	exported := m.export()
	_, err := importInto(t.Context(), t, m.Server, opened(exported), moving.ImportOptions{})
	testkit.WantError(t, err, "choose another with --name")
	m.Do(t, request{Method: http.MethodPost, URL: "/.account/api/delete", Type: "application/json", Body: `{"name": "alice"}`, Key: m.key}).Want(http.StatusNoContent)
	_, err = importInto(t.Context(), t, m.Server, opened(exported), moving.ImportOptions{})
	testkit.WantError(t, err, "--reuse-name")

	report := mustImport(t, m.Server, opened(exported), moving.ImportOptions{DraftOptions: podfs.DraftOptions{ReuseName: true}})
	before, _ := contents(t, exported)
	if after, _ := contents(t, m.export()); !maps.Equal(before, after) || report.Rewritten != 0 {
		t.Errorf("%d resources were rewritten", report.Rewritten)
	}
}

func TestTheOldIssuerStaysIfAsked(t *testing.T) {
	t.Parallel()
	from, s := join(t, servertest.Start(t, "--single-user"), "alice"), servertest.Start(t)
	from.Do(t, request{Method: http.MethodPatch, URL: from.pod + "profile/card", Key: from.key, Type: "application/sparql-update",
		Body: `INSERT DATA { <#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <https://third.example>, <` + from.URL + `/> }`}).Want(http.StatusNoContent)
	report := mustImport(t, s, opened(from.export()), moving.ImportOptions{Name: "left"})
	member{s, t, report.Pod, from.key}.wantIssuers(s.URL, "https://third.example")
	report = mustImport(t, s, opened(from.export()), moving.ImportOptions{Name: "both", KeepIssuer: true})
	member{s, t, report.Pod, from.key}.wantIssuers(s.URL, "https://third.example", from.URL, from.URL)
}

func TestAnExportIsTheMembersAlone(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob, carol := join(t, s, "alice"), join(t, s, "bob"), testkit.NewKey(t)
	bob.put("public/his.txt", "text/plain", "Bob's own")
	// Anybody can list a stranger's key.
	s.Do(t, request{Method: http.MethodPost, URL: "/.account/api/keys", Type: "application/json", Body: `{"key": "` + carol.Hex() + `"}`, Key: alice.key}).Want(http.StatusNoContent)
	s.Do(t, request{Method: http.MethodPost, URL: "/.account/api/password", Type: "application/json",
		Body: `{"email": "alice@example.org", "newPassword": "secret"}`, Key: alice.key}).Want(http.StatusNoContent)
	to := func(key *testkit.Key) nostr.Tags { return nostr.Tags{{"p", key.Hex()}} }
	var want []string
	for _, event := range []*nostr.Event{
		alice.key.Sign(t, nostr.Event{Kind: 4, Tags: to(alice.key)}), alice.key.Sign(t, nostr.Event{Kind: 4, Tags: to(bob.key)}),
		bob.key.Sign(t, nostr.Event{Kind: 4, Tags: to(alice.key)}),
	} {
		s.Publish(t, event)
		want = append(want, event.ID)
	}
	s.Publish(t, bob.key.Sign(t, nostr.Event{Kind: 4, Tags: to(&carol)}))
	s.Publish(t, carol.Sign(t, nostr.Event{Kind: 1059, Tags: to(bob.key)}))
	s.Publish(t, bob.key.Sign(t, nostr.Event{Kind: 1, Tags: to(alice.key)}))

	resources, events := contents(t, alice.export())
	for _, id := range want {
		if len(events) != len(want) || !strings.Contains(strings.Join(events, ""), id) {
			t.Errorf("the events are %q, want %q", events, want)
		}
	}
	for path, body := range resources {
		if strings.Contains(body, "Bob's own") || strings.Contains(body, "argon2") || strings.Contains(body, "alice@") {
			t.Errorf("%s holds %q", path, body)
		}
	}
	var counts moving.Counts
	if s.Do(t, request{URL: account.CountPath, Key: alice.key}).Decode(&counts); counts.Resources != len(resources) || counts.Events != len(events) {
		t.Errorf("the survey counts %s", counts)
	}
	for _, path := range []string{account.ExportPath, account.CountPath} {
		s.Do(t, request{URL: path}).Want(http.StatusUnauthorized)
		s.Do(t, request{URL: path + "?account=alice", Key: bob.key}).Want(http.StatusForbidden)
	}
}
