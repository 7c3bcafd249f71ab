package revocation_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/bridge"
)

// socket hears of changes to private/.
type socket struct {
	*site
	conn *websocket.Conn
}

func (s *site) dial(url string) socket {
	s.Helper()
	// Both nodes have one URL, so the socket is pointed at this one's address.
	_, path, _ := strings.Cut(strings.TrimPrefix(url, "ws://"), "/")
	conn, _, err := websocket.Dial(s.Context(), "ws://"+s.Addr+"/"+path, nil) //nolint:bodyclose // Dial does.
	if err != nil {
		s.Fatal(err)
	}
	s.Cleanup(func() { _ = conn.CloseNow() })
	return socket{s, conn}
}

// subscribe opens a socket in each of the two protocols.
func (s *site) subscribe(by credential) []socket {
	s.Helper()
	var channel struct{ ReceiveFrom string }
	s.do(by, request{
		Method: http.MethodPost, URL: "/.notifications/WebSocketChannel2023", Type: "application/ld+json",
		Body: `{"@context": "https://www.w3.org/ns/solid/notification/v1", "type": "WebSocketChannel2023", "topic": "` + s.URL + private + `"}`,
	}).Want(http.StatusOK).Decode(&channel)
	legacy := s.dial(s.do(by, readPrivate).Want(http.StatusOK).Header.Get("Updates-Via"))
	legacy.want("protocol")
	if err := legacy.conn.Write(s.Context(), websocket.MessageText, []byte("sub "+s.URL+private)); err != nil {
		s.Fatal(err)
	}
	legacy.want("ack")
	return []socket{s.dial(channel.ReceiveFrom), legacy}
}

func (l socket) read() (string, error) {
	ctx, cancel := context.WithTimeout(l.Context(), time.Minute)
	defer cancel()
	_, message, err := l.conn.Read(ctx)
	return string(message), err
}

func (l socket) want(phrase string) {
	l.Helper()
	if message, err := l.read(); !strings.Contains(message, phrase) {
		l.Fatalf("got %q, %v; want %q", message, err, phrase)
	}
}

func (s *site) wantHeard(sockets []socket, name string) {
	s.Helper()
	s.change(name)
	for _, l := range sockets {
		l.want(private)
	}
}

func (s *site) wantClosed(sockets []socket) {
	s.Helper()
	s.change("unheard")
	for _, l := range sockets {
		if message, err := l.read(); websocket.CloseStatus(err) != websocket.StatusPolicyViolation {
			s.Fatalf("got %q, %v; want the socket closed", message, err)
		}
	}
}

// change writes on the sockets' own node, because two processes on SQLite hear nothing of each other.
func (s *site) change(name string) {
	s.Helper()
	s.do(byKey(s.safe), put(private+name, "text/plain", name)).Want(http.StatusCreated)
}

func TestASocketEndsWithWhatGaveItAccess(t *testing.T) {
	for name, loss := range losses {
		if loss.byRules {
			continue
		}
		t.Run(name, func(t *testing.T) {
			s := newSite(t, uncached...)
			by, takeAway := loss.begin(s)
			sockets := s.subscribe(by)
			s.wantHeard(sockets, "first")

			// Other changes to the profile's keys are none of its business.
			added := newKey(t)
			s.LinkKey(t, "alice", s.safe, added)
			s.wantHeard(sockets, "second")
			s.revoke(added.Hex())
			s.wantHeard(sockets, "third")

			takeAway()
			s.wantClosed(sockets)
		})
	}
}

func TestASocketDoesNotComeBackWithItsKey(t *testing.T) {
	s := newSite(t)
	var sockets []socket
	for _, by := range []credential{byKey(s.old), byBearer(s.oldJWT()), s.exchange(s.oldJWT(), bridge.SelfSignedJWT)} {
		sockets = append(sockets, s.subscribe(by)...)
	}
	s.edit("DELETE", firstEntry)
	s.edit("INSERT", firstEntry)
	s.wantClosed(sockets)
	s.wantHeard(append(s.subscribe(byKey(s.old)), s.subscribe(byBearer(s.oldJWT()))...), "again")
}

func TestASocketOutlivesWhatItDoesNotNeed(t *testing.T) {
	s := newSite(t)
	stranger := newKey(t)
	s.SignUp(t, "stranger", stranger)
	s.do(byKey(stranger), patch("/stranger/profile/card", "INSERT", entry("#me", "#listed", s.old))).Want(http.StatusNoContent)
	sockets := append(s.subscribe(byKey(s.old)), s.subscribe(s.signInApp(""))...)
	s.do(byKey(stranger), patch("/stranger/profile/card", "DELETE", entry("#me", "#listed", s.old))).Want(http.StatusNoContent)
	s.signInApp("private")
	s.wantHeard(sockets, "heard")
}
