package pod_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	service             = "/.notifications/WebSocketChannel2023"
	notificationContext = "https://www.w3.org/ns/solid/notification/v1"
)

type listener struct {
	*websocket.Conn
	t *testing.T
}

func dial(t *testing.T, url string, protocols ...string) (listener, int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	conn, response, err := websocket.Dial(ctx, url, &websocket.DialOptions{Subprotocols: protocols}) //nolint:bodyclose // Dial does.
	if response == nil {
		t.Fatal(err)
	}
	if conn != nil {
		t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return listener{conn, t}, response.StatusCode
}

func listen(t *testing.T, url string, protocols ...string) listener {
	t.Helper()
	l, status := dial(t, url, protocols...)
	if status != http.StatusSwitchingProtocols {
		t.Fatalf("%s: status %d", url, status)
	}
	return l
}

func (l listener) read() (string, error) {
	ctx, cancel := context.WithTimeout(l.t.Context(), 20*time.Second)
	defer cancel()
	_, message, err := l.Read(ctx)
	return string(message), err
}

func (l listener) next() string {
	l.t.Helper()
	message, err := l.read()
	if err != nil {
		l.t.Fatal(err)
	}
	return message
}

func (l listener) wantClosed(reason string) {
	l.t.Helper()
	message, err := l.read()
	if closed, ok := errors.AsType[websocket.CloseError](err); !ok || !strings.Contains(closed.Reason, reason) {
		l.t.Fatalf("got %q, %v; want a close for %q", message, err, reason)
	}
}

type notification struct{ Type, Object, Target, State string }

func (l listener) wantActivity(activity, object string) (n notification) {
	l.t.Helper()
	message := l.next()
	if err := json.Unmarshal([]byte(message), &n); err != nil || n.Type != activity || n.Object != object {
		l.t.Fatalf("got %s, want %s of %s", message, activity, object)
	}
	return n
}

type channel struct {
	ID, Type, Topic, ReceiveFrom string
	EndAt                        time.Time
}

func (u user) requestChannel(path, more string) servertest.Response {
	u.t.Helper()
	return u.post(service, jsonLD, fmt.Sprintf(`{"@context": [%q], "type": %q, "topic": %q%s}`, notificationContext, ns.Notify+"WebSocketChannel2023", u.site.url(path), more))
}

func (u user) channel(path, more string) (c channel) {
	u.t.Helper()
	u.requestChannel(path, more).Want(200).Decode(&c)
	return c
}

func (u user) subscribe(t *testing.T, path string) listener {
	t.Helper()
	return listen(t, u.channel(path, "").ReceiveFrom)
}

func TestTheServiceCanBeDiscovered(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	g := s.anon.graph(links(s.anon.get("public/"), ns.Solid+"storageDescription")[0], jsonLD)
	found := g.Objects(rdf.IRI(s.pod), rdf.IRI(ns.Notify+"subscription"))
	if len(found) != 1 || found[0].Value != s.URL+service {
		t.Fatalf("services: %v", found)
	}
	typed := rdf.Triple{S: found[0], P: rdf.IRI(ns.Notify + "channelType"), O: rdf.IRI(ns.Notify + "WebSocketChannel2023")}
	if !g.Has(typed) || !s.anon.graph(found[0].Value, jsonLD).Has(typed) {
		t.Error("the service's channel type is not given")
	}
	wantHeader(t, s.anon.do(http.MethodOptions, service, "", "").Want(204), "Allow", "GET, HEAD, OPTIONS, POST")
}

func TestChannelsGetEachChangeOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	doc, folder := s.url("private/a/doc"), s.url("private/a/")
	onDoc, onFolder, onAbove := s.alice.subscribe(t, doc), s.alice.subscribe(t, folder), s.alice.subscribe(t, "private/")

	concurrently(10, func(int) int { return s.alice.put(doc, turtle, "", "If-None-Match: *").Status })
	message := onDoc.next()
	g := parse(t, message, jsonLD, s.URL)
	if created := g.Subjects(rdf.IRI(ns.AS+"object"), rdf.IRI(doc)); len(created) != 1 || len(g.Objects(created[0], rdf.IRI(ns.AS+"published"))) != 1 ||
		!g.Has(rdf.Triple{S: created[0], P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.AS + "Create")}) {
		t.Fatalf("got %s", message)
	}
	onAbove.wantActivity("Add", folder)
	onFolder.wantActivity("Create", folder)
	if added := onFolder.wantActivity("Add", doc); added.Target != folder {
		t.Errorf("the target is %q", added.Target)
	}

	s.alice.patch(doc, "solid:deletes { <#a> <#b> 1 }").Want(409)
	s.bob.put(doc, turtle, "").Want(403)
	s.share("private/a/doc", s.bob.agent(), "Read")
	s.alice.patch(doc, "solid:inserts { <#a> <#b> 1 }").Want(204)
	wantHeader(t, s.alice.get(doc), "ETag", onDoc.wantActivity("Update", doc).State)

	// Bob's ACL is deleted with the document, but he is still notified of the deletion.
	byOwnACL := s.bob.subscribe(t, doc)
	s.alice.delete(doc).Want(204)
	byOwnACL.wantActivity("Delete", doc)
	if deleted := onDoc.wantActivity("Delete", doc); deleted.State != "" {
		t.Errorf("a deleted resource has state %s", deleted.State)
	}
	onFolder.wantActivity("Remove", doc)
}

func TestSubscriptionsThatAreRefused(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.anon.requestChannel("private/doc", "").Want(401)
	s.bob.requestChannel("private/doc", "").Want(403)
	s.bob.requestChannel("inbox/", "").Want(403)
	s.bob.requestChannel("public/.acl", "").Want(403)
	s.alice.requestChannel("https://elsewhere.example/alice/", "").WantProblem(422, "bad-topic")
	for _, more := range []string{`, "rate": "soon"`, `, "endAt": "2001-01-01T00:00:00Z"`, `, "startAt": "2999-01-01T00:00:00Z"`, `, "endAt": 5`} {
		s.anon.requestChannel("public/", more).Want(422)
	}
	topic := `"topic": "` + s.url("public/") + `"}`
	short := `{"@context": "https://www.w3.org/ns/solid/notifications-context/v1", "type": "WebSocketChannel2023", ` + topic
	s.anon.post(service, jsonLD+`; profile="`+notificationContext+`"`, short).Want(200)
	s.anon.post(service, jsonLD+`; profile="https://example.org/other"`, short).Want(415)
	s.anon.post(service, plain, short).Want(415)
	s.anon.post(service, jsonLD, "{").Want(400)
	s.anon.post(service, jsonLD, `{"@context": "https://example.org/other", "type": "WebSocketChannel2023", `+topic).WantProblem(422, "bad-subscription", "@context")
	s.anon.post(service, jsonLD, strings.Replace(short, "WebSocket", "Webhook", 1)).WantProblem(422, "bad-subscription", "type")
	if _, status := dial(t, "ws://"+s.Addr+service+"/guess"); status != http.StatusNotFound {
		t.Errorf("a guessed channel gave %d", status)
	}
}

func TestReadIsCheckedAgainAtDelivery(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.share("a/", s.bob.agent(), "Read")
	l := s.bob.subscribe(t, "a/")
	s.alice.put("a/1", plain, "").Want(201)
	l.wantActivity("Add", s.url("a/1"))
	s.alice.delete("a/.acl").Want(204)
	s.alice.put("a/secret", plain, "").Want(201)
	s.alice.delete("a/secret").Want(204)
	s.alice.delete("a/1").Want(204)
	s.alice.delete("a/").Want(204)
	s.Stop()
	l.wantClosed("shutting down")
}

func TestRemovingAKeyClosesItsSocket(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	owner := s.alice.subscribe(t, "private/")
	s.alice.patch(card, "solid:inserts { "+s.bob.keyTriples()+" }").Want(204)
	lost := s.bob.subscribe(t, "private/")
	s.alice.patch(card, "solid:deletes { "+s.bob.keyTriples()+" }").Want(204)
	s.alice.put("private/doc", plain, "").Want(201)
	owner.wantActivity("Add", s.url("private/doc"))
	lost.wantClosed("subscribe again")
}

func TestChannelFeatures(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--channel-lifetime", "1h")
	doc := s.url("public/doc")
	old := s.alice.put(doc, turtle, "").Want(201).Header.Get("ETag")
	s.alice.put(doc, turtle, " ").Want(204)
	current := s.anon.get(doc, "Accept: "+jsonLD).Header.Get("ETag")
	behind := listen(t, s.anon.channel(doc, `, "state": `+strconv.Quote(old)).ReceiveFrom)
	behind.wantActivity("Update", doc)
	upToDate := listen(t, s.anon.channel(doc, `, "state": `+strconv.Quote(current)).ReceiveFrom)
	later := s.anon.channel(doc, `, "startAt": "`+time.Now().Add(time.Minute).Format(time.RFC3339)+`", "endAt": "2999-01-01T00:00:00Z"`)
	if time.Until(later.EndAt) > time.Hour {
		t.Errorf("the channel lasts until %s", later.EndAt)
	}
	early := listen(t, later.ReceiveFrom)
	slow := s.anon.channel(doc, `, "rate": "PT30M"`)
	throttled := listen(t, slow.ReceiveFrom)

	s.alice.delete(doc).Want(204)
	upToDate.wantActivity("Delete", doc)
	throttled.wantActivity("Delete", doc)
	s.alice.put(doc, turtle, "").Want(201)
	upToDate.wantActivity("Create", doc)
	for id, l := range map[string]listener{later.ID: early, slow.ID: throttled} {
		s.anon.delete(id).Want(204)
		l.wantClosed("ended")
		s.anon.get(id).Want(404)
	}
	listen(t, s.anon.channel(doc, `, "endAt": "`+time.Now().Add(time.Second).Format(time.RFC3339Nano)+`"`).ReceiveFrom).wantClosed("ended")
}

func TestAListenerThatFallsBehindIsDropped(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-socket-backlog", "8")
	stalled, reading := listen(t, s.anon.channel("public/doc", `, "rate": "PT1H"`).ReceiveFrom), s.anon.subscribe(t, "public/doc")
	s.alice.put("public/doc", plain, "").Want(201)
	stalled.next()
	reading.next()
	for range 9 {
		s.alice.put("public/doc", plain, "").Want(204)
		reading.wantActivity("Update", s.url("public/doc"))
	}
	stalled.wantClosed("--max-socket-backlog")
}

func TestAListenerThatNeverReadsHarmsNobody(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	// Each refusal echoes its URL, so these fill the socket's buffers.
	neverReads := s.legacy(t, s.anon, "public/")
	neverReads.sub(s.url("public/"), "ack")
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	go func() {
		for ctx.Err() == nil && neverReads.Write(t.Context(), websocket.MessageText, []byte("sub "+strings.Repeat("x", 15_000))) == nil {
			continue
		}
	}()
	<-ctx.Done()
	reading := s.anon.subscribe(t, "public/")
	for i := range 20 {
		s.alice.put("public/"+strconv.Itoa(i), plain, "").Want(201)
		reading.next()
	}
	s.Stop()
}

func TestSocketsAreBounded(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string]int{"--max-pod-sockets": http.StatusServiceUnavailable, "--pod-sockets-per-address": http.StatusTooManyRequests} {
		s := newSite(t, flag, "2", "--rate-limit", "on")
		first, url := s.anon.subscribe(t, "public/"), s.anon.channel("public/", "").ReceiveFrom
		listen(t, url)
		if _, status := dial(t, url); status != want {
			t.Errorf("beyond %s: status %d", flag, status)
		}
		// Unused channels evict only other unused channels.
		for range 5 {
			s.anon.channel("public/", "")
		}
		_ = first.CloseNow()
		testkit.Eventually(t, "a socket is free", func() bool {
			_, status := dial(t, url)
			return status == http.StatusSwitchingProtocols
		})
	}
}
