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

// session is one client's connection. khatru's reading goroutine drives it by calling
// Next. khatru handles each message on a new goroutine, and the sequencer keeps those
// from touching the session's state while the reader does.
type session struct {
	*guard.Conn
	relay     *Relay
	address   netip.Addr
	ctx       context.Context // khatru's, which ends with the connection
	sequencer guard.Sequencer

	keys       atomic.Pointer[[]string] // proven by AUTH
	challenged bool

	requests
	syncs
}

func (s *session) connected(ctx context.Context) { s.ctx = ctx }

// Next returns the next EVENT, REQ or CLOSE for khatru, and answers all other messages
// itself. khatru's own COUNT, AUTH and NIP-77 cannot be fixed through its hooks: they
// merge filters, remember only one key and have no limits.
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
		s.awaitReplies()
		s.refuse(&message{}, tooLarge(limits))
		s.End(ws.StatusMessageTooBig, "")
	}
	if err != nil {
		return nil, err
	}
	return parse(text, limits), nil
}

// handle returns the message to forward to khatru, if any, or the reason why m is
// refused.
func (s *session) handle(m *message) ([]byte, error) {
	if m.label == labelEvent && m.err == nil {
		return s.publish(m)
	}
	s.awaitReplies()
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
	if m.err != nil {
		return nil, m.err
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

// awaitReplies waits until khatru has answered every message that it was given.
func (s *session) awaitReplies() {
	s.sequencer.AcquireExclusive()
	s.sequencer.Release()
}

func (s *session) refuse(m *message, reason error) {
	if strings.HasPrefix(reason.Error(), "auth-required:") {
		s.challenge()
	}
	s.Send(refusalOf(m, reason))
}

// challenge sends the AUTH challenge, but only once, because some clients ask their
// user to sign each one.
func (s *session) challenge() {
	if !s.challenged {
		s.challenged = true
		khatru.RequestAuth(s.ctx)
	}
}

// Reply forwards one of khatru's messages to the client. If it answers a message, the
// messages that wait for that one may proceed.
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
	s.sequencer.Release()
}

// finish waits for the last answers to be sent, and then releases all that the session
// holds.
func (s *session) finish() {
	s.awaitReplies()
	for _, sub := range s.subscriptions {
		s.drop(sub)
	}
	s.endSyncs()
	s.End(ws.StatusNormalClosure, "")
	<-s.Closed()
	s.relay.sessions.remove(s)
}
