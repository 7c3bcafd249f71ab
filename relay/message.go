package relay

import (
	"errors"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// label is the first element of a client's message.
type label string

const (
	labelEvent    label = "EVENT"
	labelAuth     label = "AUTH"
	labelReq      label = "REQ"
	labelCount    label = "COUNT"
	labelClose    label = "CLOSE"
	labelNegOpen  label = "NEG-OPEN"
	labelNegMsg   label = "NEG-MSG"
	labelNegClose label = "NEG-CLOSE"
)

// maxSubscriptionID is in characters (NIP-01).
const maxSubscriptionID = 64

// message is what a client sent, as far as it could be parsed.
type message struct {
	label label
	size  int
	// id is the id of the event or the subscription. hasID is false if none could be read.
	id    string
	hasID bool

	event      *nostr.Event
	filters    []events.Filter
	negentropy string
	err        error
}

// parse reads a message strictly. go-nostr's parser may panic, and it drops the fields
// that it does not understand, which would widen a query.
func parse(text string, limits *Limits) *message {
	m := &message{size: len(text)}
	s := signed.NewScanner(text)
	if s.Array() {
		m.label = label(s.Text())
	}
	next := func(what string) {
		if !s.NextElement() {
			s.Fail("%s is missing", what)
		}
	}
	switch m.label {
	case labelEvent, labelAuth:
		next("the event")
		if m.event = s.Event(); m.event.ID == "" {
			s.Fail(`"id" is missing`)
		}
	case labelReq, labelCount, labelClose, labelNegOpen, labelNegMsg, labelNegClose:
		next("the subscription id")
		m.id = s.Text()
		m.hasID = s.Err() == nil
		if m.id == "" || utf8.RuneCountInString(m.id) > maxSubscriptionID {
			s.Fail("a subscription id has 1 to %d characters", maxSubscriptionID)
		}
	default:
		s.Fail("%.20q is no message that this relay knows", m.label)
	}
	if m.label == labelReq || m.label == labelCount || m.label == labelNegOpen {
		next("a filter")
		m.filters = append(m.filters, events.ScanFilter(s))
	}
	if m.label == labelNegOpen || m.label == labelNegMsg {
		next("the negentropy message")
		m.negentropy = s.Text()
	}
	for s.NextElement() {
		if m.label != labelReq && m.label != labelCount {
			s.Fail("%s has too many elements", m.label)
		} else if m.filters = append(m.filters, events.ScanFilter(s)); len(m.filters) > limits.Filters {
			s.Fail("more than %d filters (--max-filters)", limits.Filters)
		}
	}
	s.End()
	m.setOutcome(text, s.Err(), limits)
	return m
}

var claimedID = regexp.MustCompile(`"id"\s*:\s*"([^"\\]{1,128})"`)

// setOutcome turns a parse error into a refusal. For an event it also looks for an id,
// even a malformed one, that the refusal can name.
func (m *message) setOutcome(text string, err error, limits *Limits) {
	switch {
	case m.size > limits.MessageBytes:
		m.err = tooLarge(limits)
	case errors.Is(err, events.ErrUnsupported):
		m.err = refuse("unsupported: %v", err)
	case err != nil:
		m.err = refuse("invalid: %v", err)
	}
	if m.event == nil {
		return
	}
	if m.id = m.event.ID; !signed.IsHex(m.id, 64) {
		m.id = ""
		if found := claimedID.FindStringSubmatch(text); found != nil {
			m.id = strings.ToValidUTF8(found[1], "?")
		}
	}
	m.hasID = m.id != ""
}

func tooLarge(limits *Limits) error {
	return refuse("invalid: the message is over %d bytes (--max-message)", limits.MessageBytes)
}

func quote(text string) string {
	return string(signed.AppendString(make([]byte, 0, len(text)+2), text))
}

// refusalOf returns the NOTICE, OK, CLOSED or NEG-ERR message that refuses m.
func refusalOf(m *message, reason error) string {
	about := quote(m.id) + ","
	switch {
	case !m.hasID || m.label == labelClose || m.label == labelNegClose:
		about = `"NOTICE",`
	case m.label == labelEvent || m.label == labelAuth:
		about = `"OK",` + about + "false,"
	case m.label == labelReq || m.label == labelCount:
		about = `"CLOSED",` + about
	default:
		about = `"NEG-ERR",` + about
	}
	return "[" + about + quote(reason.Error()) + "]"
}
