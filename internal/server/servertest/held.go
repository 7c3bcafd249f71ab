package servertest

import (
	"io"
	"net/http/httptrace"
	"strings"
	"sync"
	"testing"
)

// Held is a request whose sender is keeping back the last byte of its body.
type Held struct {
	t       testing.TB
	release func()
	done    chan struct{}
	answer  Response
	err     error
}

// Hold sends a request but for the last byte of its body. It returns once the server has
// asked for the body, and so has accepted the credentials, or else has answered.
func (s *Server) Hold(t testing.TB, r Request) *Held {
	t.Helper()
	released, asked := make(chan struct{}), make(chan struct{})
	h := &Held{t: t, release: sync.OnceFunc(func() { close(released) }), done: make(chan struct{})}
	t.Cleanup(func() { h.release(); <-h.done })

	request, last := s.build(t, r), len(r.Body)-1
	request.Header.Set("Expect", "100-continue")
	request.Body, request.GetBody = io.NopCloser(io.MultiReader(strings.NewReader(r.Body[:last]), gate(released), strings.NewReader(r.Body[last:]))), nil
	request = request.WithContext(httptrace.WithClientTrace(request.Context(), &httptrace.ClientTrace{Got100Continue: func() { close(asked) }}))
	go func() {
		defer close(h.done)
		h.answer, h.err = s.send(t, request, r)
	}()
	select {
	case <-asked:
	case <-h.done:
	}
	return h
}

// Refused reports whether the server has answered without waiting for the body.
func (h *Held) Refused() bool {
	select {
	case <-h.done:
		return true
	default:
		return false
	}
}

// Finish sends the last byte, and returns the answer.
func (h *Held) Finish() Response {
	h.t.Helper()
	h.release()
	if <-h.done; h.err != nil {
		h.t.Fatal(h.err)
	}
	return h.answer
}

// gate is an empty reader that waits until it is closed.
type gate <-chan struct{}

func (g gate) Read([]byte) (int, error) {
	<-g
	return 0, io.EOF
}
