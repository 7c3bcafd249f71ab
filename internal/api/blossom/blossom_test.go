package blossom_test

import (
	"bufio"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

// large is kept as a file, and not in the database.
var large = strings.Repeat("0123456789", 30_000)

func hashOf(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

func encode(event *nostr.Event) string {
	return "Nostr " + base64.RawURLEncoding.EncodeToString(testkit.Must(json.Marshal(event)))
}

func x(body string) nostr.Tag { return nostr.Tag{"x", hashOf(body)} }

func expiry(seconds nostr.Timestamp) nostr.Tag {
	return nostr.Tag{"expiration", fmt.Sprint(nostr.Now() + seconds)}
}

type descriptor struct {
	URL, SHA256, Type string
	Size, Uploaded    int64
}

// user has a pod unless media is empty.
type user struct {
	testkit.Key
	t     *testing.T
	s     *servertest.Server
	media string
}

func stranger(t *testing.T, s *servertest.Server) *user {
	return &user{Key: testkit.NewKey(t), t: t, s: s}
}

func member(t *testing.T, s *servertest.Server, name string) *user {
	u := stranger(t, s)
	u.media = s.SignUp(t, name, &u.Key).Pod + "media/"
	return u
}

func (u *user) token(verb string, tags ...nostr.Tag) string {
	return encode(u.Sign(u.t, nostr.Event{Kind: 24242, Tags: append(tags, nostr.Tag{"t", verb}, expiry(600))}))
}

func (u *user) upload(mediaType, body string) servertest.Response {
	return u.s.Do(u.t, request{Method: http.MethodPut, URL: "/upload", Type: mediaType, Body: body, Auth: u.token("upload", x(body))})
}

func (u *user) get(body string) servertest.Response {
	return u.s.Do(u.t, request{URL: "/" + hashOf(body), Auth: u.token("get", x(body))})
}

func (u *user) delete(body string) servertest.Response {
	return u.s.Do(u.t, request{Method: http.MethodDelete, URL: "/" + hashOf(body), Auth: u.token("delete", x(body))})
}

func (u *user) list(of *user, query string) (hashes []string) {
	u.t.Helper()
	var listed []descriptor
	u.s.Do(u.t, request{URL: "/list/" + of.Hex() + query, Auth: u.token("list")}).Want(200).Decode(&listed)
	for _, d := range listed {
		hashes = append(hashes, d.SHA256)
	}
	return hashes
}

// solid sends a request to a name in the user's media/.
func (u *user) solid(method, name, mediaType, body string) servertest.Response {
	return u.s.Do(u.t, request{Method: method, URL: u.media + name, Type: mediaType, Body: body, Key: &u.Key})
}

// allow lets the user do some things to a name in media/, and others read it.
func (u *user) allow(name, own, readers string) {
	subject := "acl:accessTo <./" + name + ">; acl:default <./" + name + ">"
	acl := "@prefix acl: <" + ns.ACL + ">. <#o> a acl:Authorization; acl:agent <../profile/card#me>; " + subject + "; acl:mode " + own + "."
	if readers != "" {
		acl += " <#r> a acl:Authorization; " + readers + "; " + subject + "; acl:mode acl:Read."
	}
	u.solid(http.MethodPut, name+".acl", "text/turtle", acl).WantWritten()
}

func (u *user) used() int64 {
	var usage struct{ Used int64 }
	u.s.Do(u.t, request{URL: "/.account/api/", Key: &u.Key}).Want(200).Decode(&usage)
	return usage.Used
}

const (
	everything = "acl:Read, acl:Write, acl:Control"
	everyone   = "acl:agentClass <" + ns.FOAF + "Agent>"
)

func wantNoFiles(t *testing.T, s *servertest.Server) {
	t.Helper()
	if left, _ := testkit.BlobFiles(t, s.Data); left != 0 {
		t.Errorf("%d files were left behind", left)
	}
}

// wantServedSafely is for a public HTML file.
func wantServedSafely(t *testing.T, s *servertest.Server, body string) {
	t.Helper()
	hash := hashOf(body)
	got := s.Do(t, request{URL: "/" + hash + ".png"}).Want(200, body)
	for name, want := range map[string]string{
		"Content-Type": "text/html", "X-Content-Type-Options": "nosniff", "Access-Control-Allow-Origin": "*", "Link": "", "Cache-Control": "no-cache",
	} {
		if got.Header.Get(name) != want {
			t.Errorf("%s is %q, want %q", name, got.Header.Get(name), want)
		}
	}
	if csp := got.Header.Get("Content-Security-Policy"); !strings.HasPrefix(csp, "sandbox") || strings.Contains(csp, "same-origin") {
		t.Errorf("the policy is %q", csp)
	}
	if head := s.Do(t, request{Method: http.MethodHead, URL: "/" + hash}).Want(200); head.Header.Get("Content-Length") != fmt.Sprint(len(body)) {
		t.Errorf("HEAD gives %v", head.Header)
	}
	if part := s.Do(t, request{URL: "/" + hash, Header: http.Header{"Range": {"bytes=2-5"}}}).Want(206); part.Body != body[2:6] {
		t.Errorf("the range is %q", part.Body)
	}
	s.Do(t, request{URL: "/" + hash, Header: http.Header{"If-None-Match": {got.Header.Get("ETag")}}}).Want(304)
}

func TestABlobIsAFileInThePod(t *testing.T) {
	for _, layout := range [][]string{nil, {"--subdomains"}, {"--single-user"}} {
		t.Run(strings.Join(layout, ""), func(t *testing.T) {
			s := servertest.Start(t, layout...)
			alice := member(t, s, "alice")
			for _, body := range []string{"<script>alert(1)</script>", large} {
				var made, again descriptor
				hash, before := hashOf(body), alice.used()
				alice.upload("text/html", body).Want(201).Decode(&made)
				alice.upload("image/png", body).Want(200).Decode(&again)
				if again.Uploaded = made.Uploaded; made != (descriptor{s.URL + "/" + hash + ".html", hash, "text/html", int64(len(body)), made.Uploaded}) || again != made {
					t.Errorf("the descriptors are %+v and %+v", made, again)
				}
				if grown := alice.used() - before; grown < int64(len(body)) {
					t.Errorf("the pod grew by %d bytes", grown)
				}
				wantServedSafely(t, s, body)
				s.Do(t, request{URL: alice.media + hash}).Want(200, body)

				alice.delete(body).Want(204)
				alice.solid(http.MethodGet, hash, "", "").Want(404)
				alice.delete(body).Want(404)
				alice.solid(http.MethodPut, hash, "text/plain", body).Want(201)
				s.Do(t, request{URL: made.URL}).Want(200, body)
				alice.solid(http.MethodDelete, hash, "", "").Want(204)
				s.Do(t, request{URL: made.URL}).Want(404)
			}
			wantNoFiles(t, s)
		})
	}
}

func TestAPrivateFileLooksMissing(t *testing.T) {
	s := servertest.Start(t)
	alice, bob, carol := member(t, s, "alice"), stranger(t, s), member(t, s, "carol")
	alice.upload("text/plain", "open").Want(201)
	alice.upload("text/plain", "secret").Want(201)
	alice.allow(hashOf("secret"), everything, "acl:agent <"+bob.DID()+">")

	for name, ask := range map[string]func(body string) servertest.Response{
		"GET": func(body string) servertest.Response { return s.Do(t, request{URL: "/" + hashOf(body)}).Want(404) },
		"HEAD": func(body string) servertest.Response {
			return s.Do(t, request{Method: "HEAD", URL: "/" + hashOf(body)}).Want(404)
		},
		"signed GET": func(body string) servertest.Response { return carol.get(body).Want(404) },
		"DELETE":     func(body string) servertest.Response { return carol.delete(body).Want(404) },
		"conditional GET": func(body string) servertest.Response {
			return s.Do(t, request{URL: "/" + hashOf(body), Header: http.Header{"If-None-Match": {"*"}, "Range": {"bytes=99-"}}}).Want(404)
		},
		"unscoped token": func(body string) servertest.Response {
			return s.Do(t, request{URL: "/" + hashOf(body), Auth: alice.token("get")}).WantProblem(401, "blossom-token-unscoped")
		},
	} {
		private, missing := ask("secret"), ask("never sent")
		private.Header.Del("Date")
		if missing.Header.Del("Date"); fmt.Sprint(private.Header, private.Body) != fmt.Sprint(missing.Header, missing.Body) {
			t.Errorf("%s tells %+v from %+v", name, private, missing)
		}
	}
	if got := bob.get("secret").Want(200, "secret"); !strings.Contains(got.Header.Get("Cache-Control"), "private") {
		t.Errorf("a shared cache may keep it: %v", got.Header)
	}
	s.Do(t, request{URL: "/" + hashOf("secret"), Auth: alice.token("get", nostr.Tag{"server", "localhost"})}).Want(200)
	s.Do(t, request{URL: "/" + hashOf("open"), Auth: alice.token("get")}).Want(200)
	s.Do(t, request{URL: "/" + hashOf("secret"), Auth: alice.token("get", x("open"))}).WantProblem(401, "blossom-hash-not-signed")

	s.Do(t, request{URL: alice.media}).Want(401)
	s.Do(t, request{URL: "/list/" + alice.Hex()}).Want(401)
	s.Do(t, request{URL: "/list/" + alice.Hex(), Auth: carol.token("list")}).WantProblem(403, "access-denied", "read access")
	alice.allow("", everything, everyone)
	if theirs, own := carol.list(alice, ""), alice.list(alice, ""); !slices.Equal(theirs, []string{hashOf("open")}) || len(own) != 2 {
		t.Errorf("a stranger lists %v, and the owner %v", theirs, own)
	}
	s.Do(t, request{URL: "/list/" + alice.Hex() + "?cursor=" + hashOf("secret")}).WantProblem(400, "bad-cursor")
	carol.upload("text/plain", "secret").Want(201)
}

func TestAPrivateFileLooksMissingWhenTheCallersWebIDCannotBeLookedUp(t *testing.T) {
	s := servertest.Start(t, "--rate-limit", "on", "--fetches-per-minute", "1")
	alice, mallory := member(t, s, "alice"), stranger(t, s)
	alice.upload("text/plain", "open").Want(201)
	alice.upload("text/plain", "secret").Want(201)
	alice.allow(hashOf("secret"), everything, "")
	// The limit allows only one of these two profiles to be fetched.
	remote := httptest.NewServer(http.NotFoundHandler())
	defer remote.Close()
	s.Publish(t, mallory.Sign(t, nostr.Event{Content: `{"alsoKnownAs": ["` + remote.URL + `/a#me", "` + remote.URL + `/b#me"]}`}))

	if private, missing := mallory.get("secret").WantProblem(503, "access-unchecked"), mallory.get("never sent"); private.Body != missing.Body {
		t.Errorf("a private file gives %s, and a missing one %s", private.Body, missing.Body)
	}
	mallory.get("open").Want(200)
}

func TestAFolderThatTheOwnerMadeIsNotOpened(t *testing.T) {
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	alice.solid(http.MethodPut, "holiday.txt", "text/plain", "private").Want(201)
	alice.upload("", "photo").Want(201, ".bin", "application/octet-stream")
	s.Do(t, request{URL: alice.media + "holiday.txt"}).Want(401)
	s.Do(t, request{URL: "/" + hashOf("photo")}).Want(404)

	alice.allow("", "acl:Read", "")
	alice.upload("", "another").WantProblem(403, "access-denied", "write access")
	alice.delete("photo").Want(403)
	alice.get("photo").Want(200)
}

func TestNobodyCanSpoilAnothersBlob(t *testing.T) {
	s := servertest.Start(t)
	alice, mallory := member(t, s, "alice"), member(t, s, "mallory")
	mallory.allow("", everything, everyone)
	for _, body := range []string{"photo", large} {
		mallory.solid(http.MethodPut, hashOf(body), "image/png", body+" forged").Want(201)
		s.Do(t, request{URL: "/" + hashOf(body)}).Want(404)
		mallory.upload("text/html", body).WantProblem(409, "hash-name-taken")
		if listed := mallory.list(mallory, ""); len(listed) > 0 {
			t.Errorf("the forgery is listed: %v", listed)
		}
		alice.upload("image/png", body).Want(201)
		mallory.solid(http.MethodPut, hashOf(body), "text/html", body).Want(204)
		if got := s.Do(t, request{URL: "/" + hashOf(body)}).Want(200); got.Body != body || got.Header.Get("Content-Type") != "image/png" {
			t.Errorf("got %d bytes of %s", len(got.Body), got.Header.Get("Content-Type"))
		}
		mallory.delete(body).Want(204)
		s.Do(t, request{URL: "/" + hashOf(body)}).Want(200)
	}
}

func TestListingAKeyDoesNotAttractItsUploads(t *testing.T) {
	s := servertest.Start(t)
	victim := stranger(t, s)
	s.Do(t, request{Method: http.MethodPost, URL: "/.pods", Type: "application/json",
		Body: `{"name": "mallory", "email": "m@example.org", "password": "secret", "keys": ["` + victim.Hex() + `"]}`}).Want(201)
	victim.upload("text/plain", "mine").WantProblem(403, "pod-required")
	victim.delete("mine").Want(403)
	if listed := victim.list(victim, ""); listed != nil {
		t.Errorf("listed %v", listed)
	}
}

func TestEveryPartOfATokenIsChecked(t *testing.T) {
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	alice.upload("text/plain", "kept").Want(201)
	for _, r := range []struct {
		verb, method, path, body string
		success                  int
	}{
		{"upload", http.MethodPut, "/upload", "kept", 200}, {"delete", http.MethodDelete, "/" + hashOf("kept"), "", 204},
	} {
		verb, file, later := nostr.Tag{"t", r.verb}, x("kept"), expiry(600)
		sign := func(tags ...nostr.Tag) string { return encode(alice.Sign(t, nostr.Event{Kind: 24242, Tags: tags})) }
		altered := alice.Sign(t, nostr.Event{Kind: 24242, Tags: nostr.Tags{verb, x("other"), later}})
		altered.Tags[1] = file
		for _, c := range []struct {
			auth   string
			code   fault.Code
			phrase string
		}{
			{"", "sign-in-required", ""},
			{"Bearer abc", "bad-blossom-token", `begin with "Nostr"`},
			{"Nostr !!!", "bad-blossom-token", "base64"},
			{encode(altered), "bad-blossom-token", "does not verify"},
			{encode(alice.Sign(t, nostr.Event{Kind: 27235, Tags: nostr.Tags{verb, file, later}})), "bad-blossom-token", "not 24242"},
			{encode(alice.Sign(t, nostr.Event{Kind: 24242, CreatedAt: nostr.Now() + 300, Tags: nostr.Tags{verb, file, later}})), "token-not-yet-valid", ""},
			{sign(verb, file), "bad-blossom-token", `needs an "expiration"`},
			{sign(verb, file, expiry(0)), "token-expired", ""},
			{sign(verb, file, later, expiry(-5)), "token-expired", ""},
			{sign(verb, file, nostr.Tag{"expiration", "soon"}), "bad-blossom-token", "Unix time"},
			{sign(file, later), "bad-blossom-token", `["t", `},
			{sign(nostr.Tag{"t", "get"}, file, later), "bad-blossom-token", `["t", `},
			{sign(nostr.Tag{"t", "list"}, verb, file, later), "bad-blossom-token", `["t", `},
			{sign(verb, later), "bad-blossom-token", `needs an "x"`},
			{sign(verb, nostr.Tag{"x", "abc"}, later), "bad-blossom-token", "not a SHA-256"},
			{sign(verb, x("other"), later), "blossom-hash-not-signed", ""},
			{sign(verb, file, later, nostr.Tag{"server", "localhost.example.org"}), "wrong-audience", ""},
			{sign(verb, file, later, nostr.Tag{"server"}), "wrong-audience", ""},
		} {
			got := s.Do(t, request{Method: r.method, URL: r.path, Body: r.body, Auth: c.auth}).WantProblem(401, c.code)
			if reason := got.Header.Get("X-Reason"); !strings.HasPrefix(reason, got.Problem().Detail) || !strings.Contains(reason, c.phrase) {
				t.Errorf("%s: the reason is %q, want the detail of %s with %q", r.verb, reason, got.Body, c.phrase)
			}
		}
		good := sign(verb, x("other"), file, later, nostr.Tag{"server", "example.org"}, nostr.Tag{"server", s.URL + "/"})
		s.Do(t, request{Method: r.method, URL: r.path, Body: r.body, Auth: good}).Want(r.success)
	}
	s.Do(t, request{URL: "/list/" + alice.Hex(), Auth: alice.token("get")}).Want(401)
	s.Do(t, request{URL: "/" + hashOf("kept"), Auth: alice.token("list")}).Want(401)
	s.Do(t, request{URL: alice.media, Auth: alice.token("list")}).WantProblem(401, "bad-credentials", "27235")
	s.Restart("--auth", "solid-oidc")
	alice.upload("text/plain", "new").WantProblem(403, "nostr-auth-disabled").WantSetting("--auth")
}

func TestARefusedUploadLeavesNothing(t *testing.T) {
	s := servertest.Start(t, "--quota", "400KiB", "--max-upload", "600KiB")
	alice := member(t, s, "alice")
	before := alice.used()
	put := request{Method: http.MethodPut, URL: "/upload", Body: large + "!", Auth: alice.token("upload", x(large))}
	s.Do(t, put).WantProblem(401, "blossom-hash-not-signed", hashOf(large+"!"))
	put.Header = http.Header{"X-Sha-256": {hashOf(large)}}
	s.Do(t, put).WantProblem(409, "hash-mismatch")
	alice.upload("text/turtle", large).WantProblem(400, "bad-rdf")
	alice.upload("nonsense", "small").WantProblem(400, "bad-media-type")

	// Neither of these says its length beforehand, and the second is cut off.
	for want, body := range map[[2]string]string{{"blossom-no-room", "--quota"}: large + large[:150_000], {"body-cut-off", ""}: large} {
		conn := testkit.Must(net.Dial("tcp", s.Addr))
		fmt.Fprintf(conn, "PUT /upload HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n", alice.token("upload", x(body)), len(body), body)
		_ = conn.(*net.TCPConn).CloseWrite()
		answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err != nil {
			t.Fatal(err)
		}
		var got problem.Error
		if err := json.NewDecoder(answer.Body).Decode(&got); err != nil || [2]string{string(got.Code), got.Setting} != want {
			t.Errorf("got %#v (%v), want the code and setting %q", got, err, want)
		}
		answer.Body.Close()
		conn.Close()
	}

	check := func(length string) servertest.Response {
		return s.Do(t, request{Method: http.MethodHead, URL: "/upload", Auth: put.Auth, Header: http.Header{"X-Content-Length": {length}, "X-Sha-256": {hashOf(large)}}})
	}
	check("").Want(411)
	check("-1").Want(400)
	if reason := check("500000").Want(413).Header.Get("X-Reason"); !strings.Contains(reason, "--quota") {
		t.Errorf("the reason is %q", reason)
	}
	alice.solid(http.MethodGet, "", "", "").Want(404)
	if after := alice.used(); after != before {
		t.Errorf("the pod went from %d to %d bytes", before, after)
	}
	wantNoFiles(t, s)

	// The largest size that the check allows fills the pod to the byte.
	size := 400<<10 - int(before) - 1000
	for step := 512; step > 0; step /= 2 {
		for check(fmt.Sprint(size)).Status != 200 {
			size -= step
		}
		size += step
	}
	alice.upload("", strings.Repeat("a", size-1)).Want(201)
	if used := alice.used(); used != 400<<10 {
		t.Errorf("the full pod holds %d bytes", used)
	}
	alice.upload("", "").WantProblem(413, "blossom-no-room").WantSetting("--quota")
	s.Restart("--max-upload", "1KiB", "--quota", "1MiB")
	alice.upload("", large[:2000]).WantProblem(413, "upload-too-large").WantSetting("--max-upload")
}

func TestListsArePaged(t *testing.T) {
	s := servertest.Start(t, "--max-media-list", "3")
	alice := member(t, s, "alice")
	var uploads sync.WaitGroup
	for i := range 7 {
		uploads.Go(func() {
			if got := alice.upload("text/plain", fmt.Sprint(i)); got.Status != 201 {
				t.Errorf("one of several first uploads: %d %s", got.Status, got.Body)
			}
		})
	}
	uploads.Wait()
	alice.solid(http.MethodPut, "notes.txt", "text/plain", "no blob").Want(201)
	var all []string
	for page := alice.list(alice, "?limit=99"); len(page) > 0; page = alice.list(alice, "?limit=2&cursor="+all[len(all)-1]) {
		if all = append(all, page...); len(page) > 3 || len(all) > 7 {
			t.Fatalf("a page of %d makes %d", len(page), len(all))
		}
	}
	if slices.Sort(all); len(slices.Compact(all)) != 7 {
		t.Errorf("the pages hold %v", all)
	}
	for query, want := range map[string]int{"?until=1": 0, "?since=1": 3, "?since=99999999999": 0, "?until=9223372036854775807": 3} {
		if got := alice.list(alice, query); len(got) != want {
			t.Errorf("%s lists %d, want %d", query, len(got), want)
		}
	}
	s.Do(t, request{URL: "/list/" + alice.Hex() + "?limit=-1", Auth: alice.token("list")}).WantProblem(400, "bad-parameter", "limit")
	s.Do(t, request{URL: "/list/alice"}).WantProblem(400, "bad-key")
	s.Do(t, request{Method: http.MethodPost, URL: "/upload"}).WantProblem(405, "method-not-allowed", "HEAD, PUT")
	if got := s.Do(t, request{Method: http.MethodOptions, URL: "/upload"}).Want(204); got.Header.Get("Access-Control-Allow-Headers") != "Authorization, *" {
		t.Errorf("the preflight gives %v", got.Header)
	}
}
