package server_test

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// podAction is something that several front ends can do to a pod.
type podAction string

const (
	readFile   podAction = "read"
	listFolder podAction = "list"
	writeFile  podAction = "write"
	deleteFile podAction = "delete"
)

// Besides these, an outcome is the code of a refusal.
const (
	allowed     fault.Code = "allowed"
	denied      fault.Code = "access-denied"
	unchecked   fault.Code = "access-unchecked"
	unsupported fault.Code = "unsupported"
)

// podCase is one operation on alice's pod, and the decision that every front end must reach.
type podCase struct {
	name   string
	action podAction
	// byGuest is set if bob acts, and not alice.
	byGuest bool
	// rule, if set, is the only rule for media/. Otherwise the folder is alice's alone.
	rule string
	// path defaults to the file in media/ that is named by the body's hash.
	path            string
	mediaType, body string
	want            fault.Code
}

// podUser has a pod, a key, and a script that is limited to reading.
type podUser struct {
	key       testkit.Key
	webID     string
	readToken string
}

// podOperation is a podCase, ready to be sent.
type podOperation struct {
	podCase
	t    *testing.T
	s    *servertest.Server
	by   *podUser
	hash string
	// owner is alice's public key.
	owner string
}

func (o podOperation) send(r servertest.Request) fault.Code {
	o.t.Helper()
	answer := o.s.Do(o.t, r)
	if answer.Status/100 == 2 {
		return allowed
	}
	return answer.Problem().Code
}

func (o podOperation) solidRequest() servertest.Request {
	switch o.action {
	case listFolder:
		return servertest.Request{URL: "/alice/media/"}
	case writeFile:
		return servertest.Request{Method: http.MethodPut, URL: "/alice" + o.path, Type: o.mediaType, Body: o.body}
	case deleteFile:
		return servertest.Request{Method: http.MethodDelete, URL: "/alice" + o.path}
	default:
		return servertest.Request{URL: "/alice" + o.path}
	}
}

func (o podOperation) onlyReads() bool { return o.action == readFile || o.action == listFolder }

// frontEnds each return unsupported for an operation that their protocol cannot express.
var frontEnds = map[string]func(podOperation) fault.Code{
	"Solid": func(o podOperation) fault.Code {
		r := o.solidRequest()
		r.Key = &o.by.key
		return o.send(r)
	},
	"a limited app": func(o podOperation) fault.Code {
		if !o.onlyReads() {
			return unsupported
		}
		r := o.solidRequest()
		r.Auth = "Bearer " + o.by.readToken
		return o.send(r)
	},
	"notifications": func(o podOperation) fault.Code {
		if !o.onlyReads() {
			return unsupported
		}
		return o.send(servertest.Request{
			Method: http.MethodPost, URL: "/.notifications/WebSocketChannel2023", Type: "application/ld+json", Key: &o.by.key,
			Body: fmt.Sprintf(`{"@context": "https://www.w3.org/ns/solid/notification/v1", "type": "WebSocketChannel2023", "topic": %q}`, o.s.URL+o.solidRequest().URL),
		})
	},
	"Blossom":          viaBlossom,
	"the account page": viaAccountPage,
	"import":           viaImport,
}

func viaBlossom(o podOperation) fault.Code {
	// It names files by hash, and changes only the signer's own pod.
	if o.path != "/media/"+o.hash || o.byGuest && !o.onlyReads() {
		return unsupported
	}
	r, verb := servertest.Request{URL: "/" + o.hash}, "get"
	switch o.action {
	case listFolder:
		r.URL, verb = "/list/"+o.owner, "list"
	case writeFile:
		r, verb = servertest.Request{Method: http.MethodPut, URL: "/upload", Type: o.mediaType, Body: o.body}, "upload"
	case deleteFile:
		r.Method, verb = http.MethodDelete, "delete"
	case readFile:
	}
	token := o.by.key.Sign(o.t, nostr.Event{Kind: 24242, Tags: nostr.Tags{{"t", verb}, {"x", o.hash}, {"expiration", fmt.Sprint(nostr.Now() + 600)}}})
	r.Auth = "Nostr " + base64.StdEncoding.EncodeToString(testkit.Must(json.Marshal(token)))
	// Blossom shows a private file as a missing one, and has no status for a full pod.
	got := o.send(r)
	return cmp.Or(map[fault.Code]fault.Code{"not-found": denied, "blossom-no-room": "quota-exceeded"}[got], got)
}

func viaAccountPage(o podOperation) fault.Code {
	// It serves only the owner, whom no ACL binds there.
	if o.byGuest || o.rule != "" {
		return unsupported
	}
	r := o.solidRequest()
	r.URL, r.Key = "/.account/api/file?path="+url.QueryEscape(strings.TrimPrefix(r.URL, "/alice")), &o.by.key
	if o.action == deleteFile {
		r = servertest.Request{Method: http.MethodPost, URL: "/.account/api/files/delete", Type: "application/json", Body: `{"path": "` + o.path + `"}`, Key: r.Key}
	}
	return o.send(r)
}

func viaImport(o podOperation) (got fault.Code) {
	// It has no agent and a quota of its own, and keeps an ordinary document even if that is bad RDF.
	if o.action != writeFile || o.byGuest || o.rule != "" || o.want == "quota-exceeded" || o.want == "bad-rdf" {
		return unsupported
	}
	ctx := o.t.Context()
	err := server.OpenOffline(ctx, testkit.OpenStoreIn(o.t, o.s.Data), testkit.Blobs(o.t, o.s.Data), func(offline server.Offline) error {
		draft := testkit.Must(offline.Pods.Draft(ctx, "imported", podfs.DraftOptions{Quota: 1 << 30, DryRun: true}))
		return draft.Add(ctx, podfs.Stored{Path: resource.MustPath(o.path), MediaType: o.mediaType, Size: int64(len(o.body)), Body: strings.NewReader(o.body)})
	})
	if refusal, ok := fault.As(err); ok {
		return refusal.Code
	}
	testkit.WantError(o.t, err, "")
	return allowed
}

func newPodUser(t *testing.T, s *servertest.Server, name string) *podUser {
	u := &podUser{key: testkit.NewKey(t)}
	u.webID = string(s.SignUp(t, name, &u.key).WebID)
	var script struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
		Token  string `json:"access_token"`
	}
	s.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.account/api/scripts", Type: "application/json", Body: `{"name": "reader", "readOnly": true}`, Key: &u.key}).
		Want(http.StatusOK).Decode(&script)
	s.Do(t, servertest.Request{
		Method: http.MethodPost, URL: "/idp/token", Type: "application/x-www-form-urlencoded", Body: "grant_type=client_credentials",
		Auth: "Basic " + base64.StdEncoding.EncodeToString([]byte(script.ID+":"+script.Secret)),
	}).Want(http.StatusOK).Decode(&script)
	u.readToken = script.Token
	return u
}

func mediaRule(who, modes string) string {
	return "@prefix acl: <" + ns.ACL + ">. [] a acl:Authorization; " + who + "; acl:accessTo <./>; acl:default <./>; acl:mode " + modes + "."
}

func TestEveryFrontEndReachesTheSameDecision(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--quota", "100KiB", "--max-upload", "110KiB", "--rate-limit", "on", "--fetches-per-minute", "1", "--writes-per-second", "10000")
	alice, bob := newPodUser(t, s, "alice"), newPodUser(t, s, "bob")
	groups := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/turtle")
		fmt.Fprintf(w, "<#team> <%shasMember> <%s>, <%s>.", ns.VCard, alice.webID, bob.webID)
	}))
	defer groups.Close()

	const readWrite = "acl:Read, acl:Write"
	toAlice, toBob := "acl:agent <"+alice.webID+">", "acl:agent <"+bob.webID+">"
	// The one fetch of this minute goes to the first of these, which leaves the second unread.
	toFetched, toUnread := mediaRule("acl:agentGroup <"+groups.URL+"/a#team>", readWrite), mediaRule("acl:agentGroup <"+groups.URL+"/b#team>", readWrite)
	cases := []podCase{
		{name: "a member of a remote group reads", action: readFile, byGuest: true, rule: toFetched, want: allowed},
		{name: "a member of an unread group reads", action: readFile, byGuest: true, rule: toUnread, want: unchecked},
		{name: "a member of an unread group lists", action: listFolder, byGuest: true, rule: toUnread, want: unchecked},
		{name: "a member of an unread group writes", action: writeFile, rule: toUnread, want: unchecked},
		{name: "a member of an unread group deletes", action: deleteFile, rule: toUnread, want: unchecked},

		{name: "the owner reads", action: readFile, want: allowed},
		{name: "the owner lists", action: listFolder, want: allowed},
		{name: "the owner writes", action: writeFile, want: allowed},
		{name: "the owner deletes", action: deleteFile, want: allowed},
		{name: "a stranger reads", action: readFile, byGuest: true, want: denied},
		{name: "a stranger lists", action: listFolder, byGuest: true, want: denied},
		{name: "a guest reads", action: readFile, byGuest: true, rule: mediaRule(toBob, "acl:Read"), want: allowed},
		{name: "a guest lists", action: listFolder, byGuest: true, rule: mediaRule(toBob, "acl:Read"), want: allowed},
		{name: "a guest with only Write reads", action: readFile, byGuest: true, rule: mediaRule(toBob, "acl:Write"), want: denied},
		{name: "an owner with only Read writes", action: writeFile, rule: mediaRule(toAlice, "acl:Read"), want: denied},
		{name: "an owner with only Read deletes", action: deleteFile, rule: mediaRule(toAlice, "acl:Read"), want: denied},

		{name: "a path that is too long", action: writeFile, path: "/" + strings.Repeat("n", 3000), want: "path-too-long"},
		{name: "a path of the server's", action: writeFile, path: "/.well-known/x", want: "reserved-path"},
		{name: "a bad media type", action: writeFile, mediaType: "nonsense", want: "bad-media-type"},
		{name: "bad RDF", action: writeFile, mediaType: "text/turtle", want: "bad-rdf"},
		{name: "a profile that names nobody", action: writeFile, path: "/profile/card", mediaType: "text/turtle", body: "#", want: "profile-without-webid"},
		{name: "a profile that is not RDF", action: writeFile, path: "/profile/card", want: "rdf-required"},
		{name: "a body over the quota", action: writeFile, body: strings.Repeat("x", 105<<10), want: "quota-exceeded"},
	}
	// prepare gives each attempt a file of its own.
	attempts := 0
	prepare := func(t *testing.T, c podCase) podOperation {
		attempts++
		o := podOperation{podCase: c, t: t, s: s, by: map[bool]*podUser{false: alice, true: bob}[c.byGuest], owner: alice.key.Hex()}
		o.mediaType, o.body = cmp.Or(c.mediaType, "text/plain"), c.body+"file "+strconv.Itoa(attempts)
		o.hash = fmt.Sprintf("%x", sha256.Sum256([]byte(o.body)))
		o.path = cmp.Or(c.path, "/media/"+o.hash)
		put := func(path, mediaType, body string) {
			if got := o.send(servertest.Request{Method: http.MethodPut, URL: "/alice" + path, Type: mediaType, Body: body, Key: &alice.key}); got != allowed {
				t.Fatalf("PUT %s: %s", path, got)
			}
		}
		if put("/media/.acl", "text/turtle", mediaRule(toAlice, readWrite)); c.action != writeFile {
			put(o.path, o.mediaType, o.body)
		}
		if c.rule != "" {
			put("/media/.acl", "text/turtle", c.rule)
		}
		return o
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			tried := 0
			for name, do := range frontEnds {
				if got := do(prepare(t, c)); got == c.want {
					tried++
				} else if got != unsupported {
					t.Errorf("%s: %s, want %s", name, got, c.want)
				}
			}
			if tried < 2 {
				t.Errorf("only %d front ends agree, so nothing was compared", tried)
			}
		})
	}
}

func TestARefusalArrivesThoughTheBodyNeverDoes(t *testing.T) {
	t.Parallel()
	s, alice := servertest.Start(t, "--transfer-stall", "5s"), new(testkit.NewKey(t))
	s.SignUp(t, "alice", alice)
	for path, want := range map[string]int{
		"/alice/.well-known/x": http.StatusMethodNotAllowed, "/.account/api/file?path=/.well-known/x": http.StatusMethodNotAllowed, "/upload": http.StatusUnauthorized,
	} {
		conn := testkit.Must(net.Dial("tcp", s.Addr))
		defer conn.Close()
		testkit.WantError(t, conn.SetDeadline(time.Now().Add(time.Minute)), "")
		fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nContent-Type: text/plain\r\nContent-Length: 5\r\n\r\n",
			path, testkit.Must(nip98.Sign(alice.Secret, http.MethodPut, s.URL+path, nil)))
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, fmt.Sprint("HTTP/1.1 ", want)) {
			t.Errorf("PUT %s: %q, %v", path, line, err)
		}
	}
}

func TestTheAccountPageOpensAFileWhoseACLNamesOnlyAGuest(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice := new(testkit.NewKey(t))
	s.SignUp(t, "alice", alice)
	const file = "/.account/api/file?path=/shared/doc"
	s.Do(t, servertest.Request{Method: http.MethodPut, URL: file, Type: "text/plain", Body: "first", Key: alice}).Want(http.StatusCreated)
	s.Do(t, servertest.Request{
		Method: http.MethodPut, URL: "/alice/shared/.acl", Type: "text/turtle", Body: mediaRule("acl:agent <https://guest.example/#me>", "acl:Read"), Key: alice,
	}).Want(http.StatusCreated)

	s.Do(t, servertest.Request{URL: file, Key: alice}).Want(http.StatusOK, "first")
	s.Do(t, servertest.Request{Method: http.MethodPut, URL: file, Type: "text/plain", Body: "second", Key: alice}).Want(http.StatusNoContent)
	if refused := s.Do(t, servertest.Request{URL: "/alice/shared/doc", Key: alice}).Want(http.StatusForbidden); !strings.Contains(refused.Body, "The pod is yours") {
		t.Errorf("at the file's own URL the owner is told %s", refused.Body)
	}
}
