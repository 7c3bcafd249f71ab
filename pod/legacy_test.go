package pod_test

import (
	"strings"
	"testing"

	"github.com/coder/websocket"
)

// legacy connects to the solid-0.1 socket that u is told of at path.
func (s *site) legacy(t *testing.T, u user, path string) listener {
	t.Helper()
	l := listen(t, u.get(path).Header.Get("Updates-Via"), "solid-0.1")
	l.wantLine("protocol solid-0.1")
	return l
}

func (l listener) wantLine(want string) {
	l.t.Helper()
	if got := l.next(); got != want {
		l.t.Fatalf("got %q, want %q", got, want)
	}
}

func (l listener) sub(url, answer string) string {
	l.t.Helper()
	if err := l.Write(l.t.Context(), websocket.MessageText, []byte("sub "+url)); err != nil {
		l.t.Fatal(err)
	}
	got := l.next()
	if !strings.HasPrefix(got, answer+" "+url) {
		l.t.Fatalf("sub %s: got %q, want %s", url, got, answer)
	}
	return got
}

func TestLegacySocket(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--max-socket-topics", "2")
	doc, folder := s.url("public/a/d%6Fc"), s.url("public/a/")
	l := s.legacy(t, s.anon, doc)
	l.sub(s.url("private/doc"), "error")
	l.sub(s.url("public/.acl"), "error")
	l.sub("https://elsewhere.example/", "error")
	l.sub(doc, "ack")
	l.sub(folder, "ack")
	l.sub(doc, "ack")
	if got := l.sub(s.url("public/"), "error"); !strings.Contains(got, "--max-socket-topics") {
		t.Errorf("the limit is not named: %s", got)
	}

	s.alice.put(doc, plain, "").Want(201)
	l.wantLine("pub " + folder)
	l.wantLine("pub " + doc)
	s.alice.put("private/doc", plain, "").Want(201)
	s.alice.put(doc, plain, "", "If-None-Match: *").Want(412)
	for _, write := range []func(){func() { s.alice.put(doc, plain, "x").Want(204) }, func() { s.alice.delete(doc).Want(204) }} {
		write()
		l.wantLine("pub " + doc)
		l.wantLine("pub " + folder)
	}

	// The folder's line comes after any for the document, and so shows there was none.
	s.share("public/a/doc", s.bob.agent(), "Read")
	s.alice.put(doc, plain, "").Want(201)
	l.wantLine("pub " + folder)
}

func TestALegacyTicketIsForOneReaderAndOneTopic(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	doc, marker := s.url("shared/doc"), s.url("public/marker")
	s.share("shared/", s.bob.agent(), "Read")
	s.legacy(t, s.newUser(t), doc).sub(doc, "error")
	l := s.legacy(t, s.bob, doc)
	l.sub(doc, "ack")
	l.sub(marker, "ack")
	l.sub(s.url("shared/"), "error")
	s.alice.put(doc, plain, "").Want(201)
	l.wantLine("pub " + doc)

	s.alice.delete("shared/.acl").Want(204)
	s.alice.put(doc, plain, "").Want(204)
	s.alice.put(marker, plain, "").Want(201)
	l.wantLine("pub " + marker)

	forged := listen(t, s.anon.get(doc).Header.Get("Updates-Via")+"?ticket=guess")
	forged.wantLine("protocol solid-0.1")
	if got := forged.next(); !strings.HasPrefix(got, "warning") {
		t.Errorf("got %q of an unknown ticket", got)
	}
	forged.sub(doc, "error")
}

func TestLegacySubprotocols(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	url := s.anon.get("public/").Header.Get("Updates-Via")
	if l := listen(t, url, "chat", "solid-0.1"); l.Subprotocol() != "solid-0.1" {
		t.Errorf("the subprotocol is %q", l.Subprotocol())
	}
	none := listen(t, url)
	none.wantLine("protocol solid-0.1")
	none.sub(s.url("public/"), "ack")
	other := listen(t, url, "chat")
	other.wantLine("error Client does not support protocol solid-0.1")
	other.wantClosed("solid-0.1")
	s.anon.get("/.notifications/solid-0.1").Want(426)
}
