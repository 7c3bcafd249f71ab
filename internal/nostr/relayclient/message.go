package relayclient

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const maxReason = 300

// A topic is what a relay's message is about: the id of a published event, or of a
// subscription. Subscription ids are short, so the two cannot collide.
type topic string

// message is `[label, topic, rest...]`.
type message struct {
	label string
	topic topic
	rest  []json.RawMessage
}

func parseMessage(data []byte) (message, bool) {
	var parts []json.RawMessage
	var m message
	if json.Unmarshal(data, &parts) != nil || len(parts) < 2 ||
		json.Unmarshal(parts[0], &m.label) != nil || json.Unmarshal(parts[1], &m.topic) != nil {
		return m, false
	}
	m.rest = slices.Clone(parts[2:min(len(parts), 4)])
	return m, true
}

// raw returns the i-th element after the topic, or nil.
func (m message) raw(i int) []byte {
	if i >= len(m.rest) {
		return nil
	}
	return m.rest[i]
}

// text returns the i-th element after the topic, or "" if that is no string.
func (m message) text(i int) string {
	var s string
	if json.Unmarshal(m.raw(i), &s) != nil {
		return ""
	}
	return s
}

func (m message) refusal(i int) error {
	reason := printable(m.text(i))
	if reason == "" {
		reason = "no reason given"
	}
	return &RefusedError{Reason: reason}
}

// printable shortens a relay's text and removes control characters, so that it cannot
// flood a log or send escape sequences to a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, s[:min(len(s), maxReason)])
}

// inbox receives the messages about one topic.
type inbox struct {
	conn     *Conn
	topic    topic
	messages chan message
	closed   chan struct{}
}

// listen opens an inbox. An empty topic asks for a fresh subscription id.
func (c *Conn) listen(t topic) *inbox {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t == "" {
		c.serial++
		t = topic(strconv.Itoa(c.serial))
	}
	in := &inbox{conn: c, topic: t, messages: make(chan message, 1), closed: make(chan struct{})}
	c.inboxes[t] = append(c.inboxes[t], in)
	return in
}

// deliver blocks until each receiver takes the message, so a slow receiver slows the
// relay down instead of filling memory.
func (c *Conn) deliver(m message) {
	c.mu.Lock()
	if m.label == "NOTICE" {
		c.notice = printable(string(m.topic))
	}
	receivers := slices.Clone(c.inboxes[m.topic])
	c.mu.Unlock()

	for _, in := range receivers {
		select {
		case in.messages <- m:
		case <-in.closed:
		case <-c.Done():
		}
	}
}

// close stops listening and reports whether the inbox was still open.
func (in *inbox) close() bool {
	c := in.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.inboxes[in.topic], in)
	if i < 0 {
		return false
	}
	c.inboxes[in.topic] = slices.Delete(c.inboxes[in.topic], i, i+1)
	if len(c.inboxes[in.topic]) == 0 {
		delete(c.inboxes, in.topic)
	}
	close(in.closed)
	return true
}

// next returns the next message with one of the labels. It gives up when
// timeout fires, which a nil channel never does.
func (in *inbox) next(ctx context.Context, timeout <-chan time.Time, labels ...string) (message, error) {
	for {
		var m message
		select {
		case m = <-in.messages:
		case <-in.closed:
			return m, ErrClosed
		case <-ctx.Done():
			return m, in.conn.withNotice(context.Cause(ctx))
		case <-timeout:
			return m, in.conn.withNotice(fmt.Errorf("the relay did not answer within %v", in.conn.answerTimeout))
		case <-in.conn.Done():
			select {
			case m = <-in.messages: // sent just before the connection ended
			default:
				return m, in.conn.withNotice(in.conn.Err())
			}
		}
		if slices.Contains(labels, m.label) {
			return m, nil
		}
	}
}

// answer is next with the connection's timeout, for a reply that the relay must send.
func (in *inbox) answer(ctx context.Context, labels ...string) (message, error) {
	return in.next(ctx, time.After(in.conn.answerTimeout), labels...)
}

// withNotice adds the relay's last NOTICE, if there was one, to err.
func (c *Conn) withNotice(err error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.notice == "" {
		return err
	}
	return fmt.Errorf("%w (its last notice: %s)", err, c.notice)
}
