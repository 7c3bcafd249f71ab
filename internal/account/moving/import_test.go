package moving_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	oldPod  = "https://old.example/alice/"
	rootACL = aclPrefix + `<#o> a acl:Authorization; acl:agent <` + oldPod + `profile/card#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read, acl:Write, acl:Control.`
)

type file struct{ path, mediaType, body string }

// smallPod takes several transactions to store, and has a blob.
func smallPod(owner testkit.Key) []file {
	card := testkit.Must(webid.New(webid.Details{
		ID: oldPod + "profile/card#me", Storage: oldPod, Issuer: "https://old.example", Keys: []webid.Key{testkit.Must(webid.NostrKey(owner.Public))},
	}))
	files := []file{{"/.acl", "text/turtle", rootACL}, {"/profile/card", "application/ld+json", string(card)}, {"/large", "text/plain", large}}
	for i := range 300 {
		files = append(files, file{fmt.Sprintf("/many/%d", i), "text/plain", "x"})
	}
	return files
}

// minimalPod has only a root ACL and a profile.
func minimalPod(owner testkit.Key) []file { return smallPod(owner)[:2] }

func archiveOf(t *testing.T, files []file, events ...*nostr.Event) archive.Source {
	var out bytes.Buffer
	w := testkit.Must(archive.NewWriter(&out, archive.Manifest{Name: "alice", Pod: oldPod, WebID: oldPod + "profile/card#me", Server: "https://old.example"}))
	var faults []error
	for _, f := range files {
		faults = append(faults, w.Resources([]podfs.Stored{{
			Path: resource.MustPath(f.path), MediaType: f.mediaType, Size: int64(len(f.body)), Body: strings.NewReader(f.body), SHA256: sha256.Sum256([]byte(f.body)),
		}}))
	}
	for _, event := range events {
		faults = append(faults, w.Event(event.String()))
	}
	for _, err := range append(faults, w.End(false)) {
		testkit.WantError(t, err, "")
	}
	return opened(out.Bytes())
}

func TestAFailedImportLeavesNothing(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--quota", "512KiB", "--max-message", "256KiB", "--max-access-document", "8KiB")
	owner, stranger := testkit.NewKey(t), testkit.NewKey(t)
	good, note := smallPod(owner), owner.Sign(t, nostr.Event{Kind: 1})
	forged, heavy := *note, owner.Sign(t, nostr.Event{Kind: 1, Content: large})
	forged.Content = "not said"
	with := func(f file) archive.Source { return archiveOf(t, append(slices.Clone(good), f), note) }
	for phrase, source := range map[string]archive.Source{
		"over its quota of 512 KiB": with(file{"/bomb", "text/plain", strings.Repeat("0", 300<<10)}),
		"twice":                     with(good[2]),
		"cannot share a name":       with(file{"/large/inside", "text/plain", ""}),
		"not a media type":          with(file{"/x", "text/plain\r\nSet-Cookie: a=b", ""}),
		"line 1":                    with(file{"/many/.acl", "text/turtle", "<#a> a"}),
		"is RDF":                    with(file{"/many/.acl", "text/plain", rootACL}),
		"--max-access-document":     with(file{"/many/.acl", "text/turtle", rootACL + strings.Repeat(" ", 8<<10)}),
		"no .acl at its root":       archiveOf(t, good[1:], note),
		"must grant acl:Control":    archiveOf(t, append(slices.Clone(good[1:]), file{"/.acl", "text/turtle", ""})),
		"no profile/card":           archiveOf(t, good[:1]),
		"line 2":                    archiveOf(t, good, note, &forged),
		"neither by a key":          archiveOf(t, good, note, stranger.Sign(t, nostr.Event{Kind: 1, Tags: nostr.Tags{{"p", owner.Hex()}}})),
		"private message to one":    archiveOf(t, good, stranger.Sign(t, nostr.Event{Kind: 4, Tags: nostr.Tags{{"p", stranger.Hex()}}})),
		"the events are over":       archiveOf(t, good, heavy, heavy, heavy, heavy),
		"--max-message":             archiveOf(t, good, owner.Sign(t, nostr.Event{Kind: 1, Content: large + large})),
	} {
		_, err := importInto(t.Context(), t, s, source, moving.ImportOptions{})
		testkit.WantError(t, err, phrase)
		wantEmpty(t, s)
	}

	ctx, interrupt := context.WithCancel(t.Context())
	read := 0
	_, err := importInto(ctx, t, s, archiveOf(t, good, note), moving.ImportOptions{Progress: func(bytes int) {
		if read += bytes; read > len(large)+len(good[0].body)+len(good[1].body)+280 {
			interrupt()
		}
	}})
	testkit.WantError(t, err, "canceled")
	wantEmpty(t, s)

	dryRun := mustImport(t, s, archiveOf(t, good, note), moving.ImportOptions{DraftOptions: podfs.DraftOptions{DryRun: true}})
	wantEmpty(t, s)
	_, err = importInto(t.Context(), t, s, archiveOf(t, good, note), moving.ImportOptions{DraftOptions: podfs.DraftOptions{Quota: dryRun.Used - 1}})
	testkit.WantError(t, err, "over its quota")
	if done := mustImport(t, s, archiveOf(t, good, note), moving.ImportOptions{DraftOptions: podfs.DraftOptions{Quota: dryRun.Used}}); done.Counts != dryRun.Counts {
		t.Errorf("the dry run counted %s, and the import %s", dryRun.Counts, done.Counts)
	}
	s.Do(t, request{Method: http.MethodPut, URL: "/alice/more", Type: "text/plain", Key: &owner}).Want(http.StatusInsufficientStorage)
}

// duringImport returns options that call f once, when most of smallPod has been stored.
func duringImport(f func()) moving.ImportOptions {
	small := 0
	return moving.ImportOptions{Progress: func(bytes int) {
		if bytes == 1 {
			if small++; small == 290 {
				f()
			}
		}
	}}
}

func TestTheServerGoesOnDuringAnImport(t *testing.T) {
	t.Parallel()
	s, owner := servertest.Start(t, "--single-user"), testkit.NewKey(t)
	var first member
	_, err := importInto(t.Context(), t, s, archiveOf(t, smallPod(owner)), duringImport(func() {
		s.Do(t, request{URL: "/many/1", Key: &owner}).Want(http.StatusNotFound)
		first = join(t, s, "bob")
	}))
	testkit.WantError(t, err, "single pod")
	first.put("private/x", "text/plain", "still his")
}

func TestWhatACrashLeavesIsRemoved(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	_, err := importInto(t.Context(), t, s, archiveOf(t, smallPod(testkit.NewKey(t))), duringImport(func() {
		withStore(t, s, func(db *store.DB) {
			if aged, err := db.Change(t.Context(), `UPDATE pods SET version = ?`, time.Now().Add(-2*time.Hour).UnixMicro()); !aged {
				t.Fatalf("there is no draft (%v)", err)
			}
			s.Restart()
			testkit.Eventually(t, "the draft and its blobs are removed", func() bool {
				var left int
				testkit.WantError(t, db.QueryRow(t.Context(), `SELECT (SELECT count(*) FROM pods) + (SELECT count(*) FROM loose_blobs)`).Scan(&left), "")
				return left == 0
			})
		})
		wantEmpty(t, s)
	}))
	// An import that was slow, and not dead, must fail and not publish a partial pod.
	testkit.WantError(t, err, "no such pod")
	wantEmpty(t, s)
}

// The first release's account page stored paths of any length, so its exports may hold them.
func TestAPathOverTheLimitImportsOnceTheLimitIsRaised(t *testing.T) {
	t.Parallel()
	s, owner := servertest.Start(t), testkit.NewKey(t)
	long := "private/overlong-" + strings.Repeat("x", 2100)
	files := append(minimalPod(owner), file{"/" + long, "text/plain", "kept"})

	_, err := importInto(t.Context(), t, s, archiveOf(t, files), moving.ImportOptions{})
	testkit.WantError(t, err, `"pod/private/overlong-xxx`)
	testkit.WantError(t, err, "--max-path")
	wantEmpty(t, s)

	s.Restart("--max-path", "4096")
	report := mustImport(t, s, archiveOf(t, files), moving.ImportOptions{})
	member{s, t, report.Pod, &owner}.get(long).Want(http.StatusOK, "kept")

	// A path that is already stored does not stop a migration.
	s.Restart("--max-path", "2048")
	s.Stop()
	testkit.WantError(t, migrate(t.Context(), t, s, "https://new.example", podfs.Paths, moving.Migration{}), "")
}

// The first release's account page also stored files under /.well-known/.
func TestWellKnownIsLeftOutWithANote(t *testing.T) {
	t.Parallel()
	s, owner := servertest.Start(t, "--subdomains"), testkit.NewKey(t)
	files := append(minimalPod(owner),
		file{"/.well-known/", "text/turtle", ""}, file{"/.well-known/x", "text/plain", large}, file{"/.well-known/x.acl", "text/turtle", rootACL},
		file{"/notes/.well-known/x", "text/plain", "not at the root"})

	report := mustImport(t, s, archiveOf(t, files), moving.ImportOptions{})
	resources, _ := contents(t, member{s, t, report.Pod, &owner}.export())
	for _, path := range []string{".well-known/", ".well-known/x", ".well-known/x.acl"} {
		if _, imported := resources["/"+path]; imported || !strings.Contains(strings.Join(report.Notes, "\n"), oldPod+path+" is left out") {
			t.Errorf("%s: imported is %v, and the notes are %q", path, imported, report.Notes)
		}
	}
	if got := resources["/notes/.well-known/x"]; got != "not at the root" {
		t.Errorf("the file that follows them holds %q", got)
	}
}

func TestManyEventsAndResources(t *testing.T) {
	t.Parallel()
	s, owner := servertest.Start(t), testkit.NewKey(t)
	var notes []*nostr.Event
	for i := range 510 {
		notes = append(notes, owner.Sign(t, nostr.Event{Kind: 1, Content: fmt.Sprint(i, large[:2100])}))
	}
	report := mustImport(t, s, archiveOf(t, smallPod(owner), append(notes, notes[0])...), moving.ImportOptions{})
	resources, events := contents(t, member{s, t, report.Pod, &owner}.export())
	if len(events) != len(notes) || len(resources) != 306 || !strings.Contains(strings.Join(report.Notes, "\n"), "1 events were not stored") {
		t.Errorf("%d events and %d resources; %q", len(events), len(resources), report.Notes)
	}
}

func TestJavaScriptSolidServerFolders(t *testing.T) {
	t.Parallel()
	const context = `"@context": {"acl": "http://www.w3.org/ns/auth/acl#", "cid": "https://www.w3.org/ns/cid/v1#", "issuer": {"@id": "http://www.w3.org/ns/solid/terms#oidcIssuer", "@type": "@id"}}`
	rule := func(agent, target string) string {
		return `{` + context + `, "@id": "#owner", "@type": "acl:Authorization", "acl:agent": {"@id": "` + agent + `"}, "acl:accessTo": {"@id": "` + target +
			`"}, "acl:default": {"@id": "` + target + `"}, "acl:mode": [{"@id": "acl:Read"}, {"@id": "acl:Control"}]}`
	}
	s, owner := servertest.Start(t), testkit.NewKey(t)
	for name, card := range map[podfs.Name]string{"newer": "card.jsonld", "older": "card"} {
		me := oldPod + "profile/" + card + "#me"
		profile := `{` + context + `, "@id": "` + me + `", "issuer": "https://login.example/", "cid:service": {"@id": "#oidc",
			"@type": "https://www.w3.org/ns/lws#OpenIdProvider", "cid:serviceEndpoint": {"@id": "https://login.example/"}}}`
		if card == "card" {
			profile = `<!DOCTYPE html><title>Alice</title><script type="application/ld+json">` + profile + `</script>`
		}
		dir := t.TempDir()
		for path, body := range map[string]string{
			"profile/" + card: profile, "profile/" + card + ".acl": rule("./"+card+"#me", "./"+card), ".acl": rule("./profile/"+card+"#me", "./"),
			"notes/by.ttl": `{"@id": "", "p:by": {"@id": "` + me + `"}}`, "notes/a$.txt": "plain", "notes/.git/config": "", ".quota.json": "{}",
			"notes/broken.jsonld": "{", ".well-known/x": "",
		} {
			testkit.WantError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, path)), 0o700), "")
			testkit.WantError(t, os.WriteFile(filepath.Join(dir, path), []byte(body), 0o600), "")
		}
		report := mustImport(t, s, testkit.Must(archive.OpenFolder(dir, "")), moving.ImportOptions{
			Name: name, Keys: []webid.Key{testkit.Must(webid.NostrKey(owner.Public))}, Email: name.String() + "@example.org", Password: "secret",
		})
		m := member{s, t, report.Pod, &owner}
		if m.wantIssuers(s.URL); m.profile().NamesProvider("https://login.example") {
			t.Error("the old host is still a provider")
		}
		s.Do(t, request{URL: m.pod + "notes/by.ttl", Key: &owner, Header: http.Header{"Accept": {"application/n-triples"}}}).Want(http.StatusOK, "<"+m.pod+"profile/card#me>")
		m.get("notes/a$.txt").Want(http.StatusOK, "plain")
		m.get("notes/broken.jsonld").Want(http.StatusOK, "{")
		m.get("profile/card.acl").Want(http.StatusOK, "#owner")
		for _, gone := range []string{"notes/.git/config", ".quota.json", "profile/card.jsonld"} {
			s.Do(t, request{URL: m.pod + gone, Key: &owner}).Want(http.StatusNotFound)
		}
		if card == "card" {
			m.get("profile/former-card.txt").Want(http.StatusOK, "<title>Alice")
		}
		s.Do(t, request{Method: http.MethodPost, URL: "/idp/credentials", Type: "application/json",
			Body: `{"email": "` + name.String() + `@example.org", "password": "secret"}`}).Want(http.StatusOK, string(report.WebID))
	}
}
