package archive_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const quota = 1 << 16

type file struct {
	name, body string
	kind       byte
}

// sample follows the documented format by hand, so that it does not depend on the Writer.
func sample() []file {
	return []file{
		{name: "nostrpod.json", body: `{"format": "nostrpod-archive", "version": 1, "name": "al", "pod": "https://old.example/al/",
			"webId": "https://old.example/al/profile/card#me", "server": "https://old.example"}`},
		{name: "index/1.jsonl", body: `{"path": "/", "statements": "<> a <p:q>."}` + "\n" +
			`{"path": "/a%20b", "type": "text/plain", "sha256": "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"}` + "\n"},
		{name: "pod/a b", body: "abc"},
		{name: "events/1.jsonl", body: "{}\n"},
		{name: "end.json", body: `{"resources": 2, "events": 1}`},
	}
}

var sampleContents = map[string]string{"/": "text/turtle <> a <p:q>.", "/a%20b": "text/plain abc", "event": "{}"}

func pack(files []file) []byte {
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, f := range files {
		if err := w.WriteHeader(&tar.Header{Name: f.name, Typeflag: f.kind, Size: int64(len(f.body))}); err != nil {
			panic(err)
		}
		testkit.Must(io.WriteString(w, f.body))
	}
	return testkit.Must(out.Bytes(), w.Flush())
}

func compress(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	testkit.Must(w.Write(data))
	if err := w.Close(); err != nil {
		panic(err)
	}
	return out.Bytes()
}

func unpack(t *testing.T, files []file) string {
	dir := t.TempDir()
	for _, f := range files {
		name := filepath.Join(dir, f.name)
		err := os.MkdirAll(filepath.Dir(name), 0o700)
		if err == nil && f.kind == tar.TypeSymlink {
			err = os.Symlink(f.body, name)
		} else if err == nil {
			err = os.WriteFile(name, []byte(f.body), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// read returns each path's type and body, and each file that was left out.
func read(source archive.Source, err error) (map[string]string, error) {
	if err != nil {
		return nil, err
	}
	defer source.Close()
	found := map[string]string{}
	_, err = source.Read(quota, archive.Visitor{
		Resource: func(r archive.Resource) error {
			body, err := io.ReadAll(io.LimitReader(r.Body, quota))
			found[r.Path.String()] = r.MediaType + " " + string(body)
			return err
		},
		Event:   func(json []byte) error { found["event"] += string(json); return nil },
		LeftOut: func(name, _ string) { found[name] = "left out" },
	})
	return found, err
}

func wantContents(t *testing.T, want map[string]string) func(map[string]string, error) {
	return func(got map[string]string, err error) {
		t.Helper()
		if err != nil || !maps.Equal(got, want) {
			t.Errorf("%v\n got %q\nwant %q", err, got, want)
		}
	}
}

func TestTheDocumentedFormat(t *testing.T) {
	check := wantContents(t, sampleContents)
	check(read(archive.Open(bytes.NewReader(pack(sample())))))
	check(read(archive.Open(bytes.NewReader(compress(pack(sample()))))))
	for _, saved := range []func(string) string{
		func(s string) string { return s },
		func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", " \r\n\r\n") },
		func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		func(s string) string { return "\xff\xfe" + strings.Join(strings.Split(s, ""), "\x00") + "\x00" },
	} {
		files := append(sample(), file{name: "pod/.DS_Store"})
		for i, f := range files {
			if strings.Contains(f.name, ".json") {
				files[i].body = saved(f.body)
			}
		}
		check(read(archive.OpenFolder(unpack(t, files), "")))
	}
}

func inserted(at int, f file) []byte { return pack(slices.Insert(sample(), at, f)) }

func replaced(at int, old, with string) []file {
	files := sample()
	files[at].body = strings.Replace(files[at].body, old, with, 1)
	return files
}

func faultyArchives() map[string][][]byte {
	whole := compress(pack(sample()))
	wrongSum := slices.Clone(whole)
	wrongSum[len(wrongSum)-6]++
	return map[string][][]byte{
		"leads out": {inserted(2, file{name: "pod/../../x"}), inserted(2, file{name: "/etc/x"}), inserted(2, file{name: `pod\..\x`})},
		"link or a device": {
			inserted(2, file{name: "pod/a b", kind: tar.TypeSymlink}), inserted(2, file{name: "pod/a b", kind: tar.TypeLink}),
			inserted(2, file{name: "pod/x", kind: tar.TypeChar}), inserted(2, file{name: "pod/x", kind: tar.TypeFifo}),
		},
		". or .. as a name":  {pack(replaced(1, "/a%20b", "/%2e%2e/x"))},
		"encoded slash":      {pack(replaced(1, "/a%20b", "/..%2Fx"))},
		"twice":              {inserted(3, sample()[2]), pack(replaced(1, `"/", "statements"`, `"/%61%20b", "statements"`))},
		"does not list":      {inserted(2, file{name: "pod/x"})},
		"should have come":   {pack(slices.Delete(sample(), 2, 3))},
		"sha256":             {pack(replaced(2, "abc", "abd"))},
		"counts 2 resources": {pack(slices.Delete(sample(), 3, 4))},
		"comes after":        {inserted(5, sample()[3])},
		"cut off":            {pack(sample()[:4]), whole[:len(whole)-4], pack(sample())[:1600]},
		"damaged":            {wrongSum},
		"far more":           {compress(inserted(3, file{name: "events/0", body: strings.Repeat(" ", 6<<20)})), compress(append(pack(sample()), make([]byte, 6<<20)...))},
		"version 2":          {pack(replaced(0, `"version": 1`, `"version": 2`))},
		`"webId"`:            {pack(replaced(0, "al/profile", "bo/profile"))},
		"not an archive":     {[]byte("PK\x03\x04"), pack(sample()[1:]), compress(make([]byte, 1<<20))},
		"is over 1 MiB":      {pack(replaced(0, "{", "{"+strings.Repeat(" ", 1<<20)))},
		"empty":              {nil},
	}
}

func TestFaultyArchivesAreRefused(t *testing.T) {
	for phrase, archives := range faultyArchives() {
		for _, data := range archives {
			_, err := read(archive.Open(bytes.NewReader(data)))
			testkit.WantError(t, err, phrase)
		}
	}
}

const card = `<#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <https://old.example/>; <http://www.w3.org/ns/pim/space#storage> <https://old.example/al/>.`

func TestFaultyFoldersAreRefused(t *testing.T) {
	profile := file{name: "profile/card$.ttl", body: card}
	linked := sample()
	linked[2] = file{"pod/a b", "../end.json", tar.TypeSymlink}
	for phrase, files := range map[string][]file{
		"does not list":             append(sample(), file{name: "pod/x"}),
		"missing":                   sample()[:4],
		`a b": it is a link`:        linked,
		`up": it is a link`:         {profile, {"up", "..", tar.TypeSymlink}},
		"backslash":                 {profile, {name: `a\b`}},
		"Access Control Policies":   {profile, {name: ".acr"}},
		"could be the profile":      {profile, {name: "profile/card.jsonld"}},
		"folder of one pod":         {{name: "al/profile/card$.ttl", body: card}},
		"give its URL with --from":  {{name: profile.name, body: `<#me> a <http://xmlns.com/foaf/0.1/Person>.`}},
		"describes no person whose": {{name: profile.name, body: `<#me> a <p:q>.`}},
	} {
		_, err := read(archive.OpenFolder(unpack(t, files), ""))
		testkit.WantError(t, err, phrase)
	}
}

func TestCommunityServerFolder(t *testing.T) {
	meta := `<https://old.example/al/odd> <http://www.w3.org/ns/ma-ont#format> "application/x-odd".`
	source, err := archive.OpenFolder(unpack(t, []file{
		{name: "profile/card$.ttl", body: card}, {name: "README$.markdown", body: "1"}, {name: "README.acl"}, {name: "50% é?.PNG", body: "2"},
		{name: "odd$.unknown", body: "3"}, {name: "odd.meta", body: meta}, {name: ".internal/accounts/x"}, {name: ".hidden", body: "4"},
	}), "")
	wantContents(t, map[string]string{
		"/": "text/turtle ", "/profile/": "text/turtle ", "/profile/card": "text/turtle " + card, "/README": "text/markdown 1", "/README.acl": "text/turtle ",
		"/50%25%20%C3%A9%3F.PNG": "image/png 2", "/odd": "application/x-odd 3", "/odd.meta": "text/turtle " + meta,
		".internal": "left out", "/.hidden": "application/octet-stream 4",
	})(read(source, err))
	if m := source.Manifest(); m.Name != "al" || m.WebID != "https://old.example/al/profile/card#me" {
		t.Errorf("the pod is taken for %+v", m)
	}
}

func TestAProfileWithOnlyRelativeIRIs(t *testing.T) {
	const pod = "https://old.example/al/"
	for _, c := range []struct{ agents, from, fault string }{
		{agents: "<" + pod + "profile/card#me>"},
		{agents: "<profile/card#me>, <https://old.example/bo/profile/card#me>", fault: "--from"},
		{agents: "<profile/card#me>, <https://old.example/bo/profile/card#me>", from: pod},
	} {
		source, err := archive.OpenFolder(unpack(t, []file{
			{name: "profile/card$.ttl", body: `<#me> a <http://xmlns.com/foaf/0.1/Person>.`},
			{name: ".acl", body: `@prefix acl: <http://www.w3.org/ns/auth/acl#>. <#o> acl:mode acl:Control; acl:agent ` + c.agents + "."},
		}), c.from)
		if testkit.WantError(t, err, c.fault); err == nil {
			if got := source.Manifest().Pod; got != pod {
				t.Errorf("with %s the pod is taken for %s", c.agents, got)
			}
			testkit.WantError(t, source.Close(), "")
		}
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(pack(sample()))
	for _, archives := range faultyArchives() {
		for _, data := range archives {
			if len(data) < 1<<13 {
				f.Add(data)
			}
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		source, err := archive.Open(bytes.NewReader(data))
		if err != nil {
			return
		}
		seen := archive.Totals{}
		totals, err := source.Read(quota, archive.Visitor{
			Resource: func(r archive.Resource) error {
				seen.Resources++
				if again, err := resource.ParsePath(r.Path.String()); err != nil || again != r.Path || strings.Contains(r.Path.String(), "/../") {
					t.Errorf("the path %q got through", r.Path)
				}
				size, err := io.Copy(io.Discard, io.LimitReader(r.Body, quota))
				if err == nil && size != min(r.Size, quota) {
					t.Errorf("%d bytes where %d were announced", size, r.Size)
				}
				if r.Size > quota {
					return os.ErrInvalid
				}
				return err
			},
			Event: func([]byte) error { seen.Events++; return nil },
		})
		if seen.Changed = totals.Changed; err == nil && seen != totals {
			t.Errorf("%+v were visited, and %+v counted", seen, totals)
		}
	})
}
