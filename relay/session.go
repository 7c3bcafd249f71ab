package relay

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/fiatjaf/khatru"
	"github.com/gobwas/ws"

	"github.com/nostrpod/nostrpod/relay/internal/guard"
)

// session is one client's connection. khatru's reading goroutine drives it,
// through Next; turns keep the goroutines that khatru starts out of its way.
type session struct {
	*guard.Conn
	relay   *Relay
	address netip.Addr
	ctx     context.Context // khatru's, which ends with the connection
	turns   guard.Turns

	keys       atomic.Pointer[[]string] // proven by AUTH
	challenged bool

	requests
	syncs
}

func (s *session) connected(ctx context.Context) { s.ctx = ctx }

// Next returns the next EVENT, REQ or CLOSE for khatru, having dealt with all
// that came before it. khatru's hooks cannot make its COUNT, AUTH or NIP-77
// right: it merges filters, remembers one key and bounds nothing.
func (s *session) Next() ([]byte, error) {
	for {
		m, err := s.receive()
		if err != nil {
			s.finish()
			return nil, err
		}
		var forward []byte
		err = s.relay.safely(func() (err error) {
			forward, err = s.handle(m)
			return err
		})
		if err != nil {
			s.refuse(m, err)
		}
		if forward != nil {
			return forward, nil
		}
	}
}

func (s *session) receive() (*message, error) {
	if m := s.replacement; m != nil {
		s.replacement = nil
		return m, nil
	}
	limits := &s.relay.opts.Limits
	text, err := s.Receive()
	if errors.Is(err, guard.ErrTooLarge) {
		s.settle()
		s.refuse(&message{}, tooLarge(limits))
		s.End(ws.StatusMessageTooBig, "")
	}
	if err != nil {
		return nil, err
	}
	return parse(text, limits), nil
}

// handle returns what khatru is to read, if anything, or why m is refused.
func (s *session) handle(m *message) ([]byte, error) {
	if m.label == labelEvent && m.fault == nil {
		return s.publish(m)
	}
	s.settle()
	switch m.label {
	case labelReq:
		if s.subscriptions[m.id] != nil {
			// Even a REQ that is refused ends the one it replaces.
			s.replacement = m
			return s.unsubscribe(m.id), nil
		}
	case labelNegOpen, labelNegMsg:
		return nil, s.reconcile(m)
	default:
	}
	if m.fault != nil {
		return nil, m.fault
	}
	switch m.label {
	case labelReq:
		return s.subscribe(m)
	case labelClose:
		return s.unsubscribe(m.id), nil
	case labelCount:
		return nil, s.count(m)
	case labelAuth:
		return nil, s.authenticate(m.event)
	default:
		s.endSync(m.id)
		return nil, nil
	}
}

// settle waits until khatru has answered everything that it was given.
func (s *session) settle() {
	s.turns.Alone()
	s.turns.Answered()
}

func (s *session) refuse(m *message, reason error) {
	if strings.HasPrefix(reason.Error(), "auth-required:") {
		s.challenge()
	}
	s.Send(refusalOf(m, reason))
}

// challenge is sent once: some clients ask their user to sign each one.
func (s *session) challenge() {
	if !s.challenged {
		s.challenged = true
		khatru.RequestAuth(s.ctx)
	}
}

// Reply passes on one of khatru's messages, and ends the turn that it answers.
func (s *session) Reply(message []byte) {
	text := string(bytes.TrimSpace(message))
	switch {
	case strings.HasPrefix(text, `["AUTH"`):
		s.Send(text)
		return
	case strings.HasPrefix(text, `["OK"`):
		s.Send(amendOK(text))
	case strings.HasPrefix(text, `["EOSE"`):
		s.Send(text)
		s.answering.GoLive()
	case strings.HasPrefix(text, `["CLOSED"`):
		s.drop(s.answering)
		s.Send(text)
	default:
		// khatru could not read what it was given, so its state is unknown.
		s.relay.opts.Log.Error("unexpected reply from khatru", "reply", text)
		s.End(ws.StatusInternalServerError, "")
	}
	s.turns.Answered()
}

// finish lets go of everything, once the last answers have been sent.
func (s *session) finish() {
	s.settle()
	for _, sub := range s.subscriptions {
		s.drop(sub)
	}
	s.endSyncs()
	s.End(ws.StatusNormalClosure, "")
	<-s.Closed()
	s.relay.sessions.remove(s)
}
