package accessmodel

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// markerPath is a public file. A solid-0.1 socket that hears of it has heard of all earlier changes.
const markerPath = "public/marker"

type protocol string

const (
	channel protocol = "WebSocketChannel2023"
	legacy  protocol = "solid-0.1"
)

type socket struct {
	conn       *websocket.Conn
	protocol   protocol
	label      string
	subscriber credential
	in         folder
	// channelID is the URL that ends a channel.
	channelID string
}

// topic is the file in a folder that sockets watch.
func (r *run) topic(in folder) string { return r.pod + string(in) + "topic" }

func (r *run) notifyingNode() *servertest.Server {
	if node := r.node(); testkit.OnPostgres() {
		return node
	}
	return r.socketNode
}

func (r *run) subscribe() {
	m, in := r.model, pick(r, appFolder, privateFolder)
	by := r.actorFor(func(c credential) verdict { return m.atPod(c, in, read) })
	guest := r.actorThat(func(a *actor) bool {
		return a.kind == nip98Event && !m.isWebID(a.via) && m.atPod(a.credential, sharedFolder, read) == allowed
	})
	if guest != nil && r.oneIn(3) {
		by, in = guest, sharedFolder
	}
	r.subscribeAs(by, in, pick(r, channel, legacy))
}

func (r *run) subscribeAs(by *actor, in folder, p protocol) {
	s := &socket{protocol: p, subscriber: r.model.subscriber(by.credential), in: in, label: fmt.Sprintf("the %s socket of %s in %s", p, by.label, in)}
	q := request{URL: r.topic(in)}
	if s.protocol == channel {
		q = postJSON("/.notifications/WebSocketChannel2023", object{"@context": "https://www.w3.org/ns/solid/notification/v1", "type": channel, "topic": r.topic(in)})
		q.Type = "application/ld+json"
	}
	o := r.atPod("subscribe", by, in, read, q)
	o.detail, o.done = fmt.Sprint(s.protocol, " ", in), func(answer response) { r.connect(s, answer) }
	r.do(o)
}

func (r *run) connect(s *socket, answer response) {
	address := answer.Header.Get("Updates-Via")
	if s.protocol == channel {
		var created struct{ ID, ReceiveFrom string }
		answer.Decode(&created)
		s.channelID, address = created.ID, created.ReceiveFrom
	}
	target := "ws://" + r.notifyingNode().Addr + testkit.Must(url.Parse(address)).RequestURI()
	conn, _, err := websocket.Dial(r.Context(), target, &websocket.DialOptions{Host: host}) //nolint:bodyclose // The connection owns the body.
	if err != nil {
		r.Fatalf("%s: %v", s.label, err)
	}
	r.Cleanup(func() { _ = conn.CloseNow() })
	s.conn, r.sockets = conn, append(r.sockets, s)
	if s.protocol == legacy {
		r.expect(s, "protocol solid-0.1")
		for _, topic := range []string{r.topic(s.in), r.pod + markerPath} {
			testkit.WantError(r.T, conn.Write(r.Context(), websocket.MessageText, []byte("sub "+topic)), "")
			r.expect(s, "ack "+topic)
		}
	}
}

func (r *run) next(s *socket) (string, error) {
	ctx, cancel := context.WithTimeout(r.Context(), 30*time.Second)
	defer cancel()
	_, message, err := s.conn.Read(ctx)
	return string(message), err
}

func (r *run) expect(s *socket, want string) {
	if got, err := r.next(s); got != want {
		r.Fatalf("%s: got %q and the error %v, want %q", s.label, got, err, want)
	}
}

// notify changes every topic, and checks what each socket does.
func (r *run) notify() {
	if len(r.sockets) == 0 {
		return
	}
	r.note("change the topics")
	for _, url := range []string{r.topic(appFolder), r.topic(privateFolder), r.topic(sharedFolder), r.pod + markerPath} {
		q := putText(url, r.unique("change"))
		q.Key = r.auditor
		r.notifyingNode().Do(r.T, q).Want(http.StatusNoContent)
	}
	r.sockets = filter(r.sockets, r.hear)
}

// hear checks one socket after the changes, and reports whether it is still open.
func (r *run) hear(s *socket) bool {
	want, marker := r.model.atSocket(s.subscriber, s.in), "pub "+r.pod+markerPath
	r.seen.add(fmt.Sprint(s.protocol, " ", want))
	// A channel has one topic, so its own end is the marker.
	ended := want == silent && s.protocol == channel
	if ended {
		r.notifyingNode().Do(r.T, request{Method: http.MethodDelete, URL: s.channelID}).Want(http.StatusNoContent)
	}
	message, err := r.next(s)
	got := delivered
	switch status := websocket.CloseStatus(err); {
	case status == websocket.StatusPolicyViolation:
		got = closed
	case message == marker || ended && status == websocket.StatusNormalClosure:
		got = silent
	case err != nil:
		got = "broken"
	}
	if got != want {
		r.Fatalf("%s: %s, and in the model %s (%q, %v)", s.label, got, want, message, err)
	}
	if got == delivered && s.protocol == legacy {
		r.expect(s, marker)
	}
	return err == nil
}
