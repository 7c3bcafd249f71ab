package notify

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const legacyProtocol = "solid-0.1"

// legacy is one solid-0.1 connection.
type legacy struct {
	*socket
	ticket *ticket
	topics map[podfs.Place]*legacyTopic
}

type legacyTopic struct {
	url  string // as the client spelled it
	sent resource.Version
}

// ServeLegacy speaks solid-0.1.
func (s *Service) ServeLegacy(w http.ResponseWriter, r *http.Request) error {
	sock, err := s.newSocket(r)
	if err != nil {
		return err
	}
	defer sock.release()
	// A node that cannot receive changes refuses the client, so that it tries another.
	if err := s.options.Pods.CatchUp(r.Context()); err != nil {
		return err
	}
	token := r.URL.Query().Get("ticket")
	l := &legacy{socket: sock, topics: map[podfs.Place]*legacyTopic{}}
	if l.ticket, err = s.findTicket(r.Context(), token); err != nil || !sock.accept(w, r, legacyProtocol) {
		return err
	}
	if l.ticket != nil {
		defer time.AfterFunc(time.Until(l.ticket.expires), func() {
			sock.end(closeReason{websocket.StatusNormalClosure, "the ticket has run out (--channel-lifetime); read the resource again"})
		}).Stop()
	}
	if err := l.greet(r.Header.Get("Sec-WebSocket-Protocol") != "", token != ""); err != nil {
		sock.end(err)
	}
	sock.run(l.receive, l.deliver)
	return nil
}

func (l *legacy) sendf(format string, args ...any) error {
	return l.send(fmt.Appendf(nil, format, args...))
}

func (l *legacy) greet(offeredProtocols, offeredTicket bool) error {
	if offeredProtocols && l.conn.Subprotocol() == "" {
		_ = l.sendf("error Client does not support protocol %s", legacyProtocol) // It ends either way.
		return closeReason{websocket.StatusProtocolError, "only " + legacyProtocol + " is spoken here"}
	}
	if err := l.sendf("protocol %s", legacyProtocol); err != nil || !offeredTicket || l.ticket != nil {
		return err
	}
	return l.sendf("warning The ticket is unknown, so only public resources can be heard. Read the resource again for a new one.")
}

func (l *legacy) subscriber(topic podfs.Place) Subscriber {
	if l.ticket != nil && l.ticket.topic == topic && time.Now().Before(l.ticket.expires) {
		return l.ticket.subscriber
	}
	return l.service.options.Public
}

func (l *legacy) receive(message string) error {
	words := strings.Fields(message)
	if len(words) != 2 || words[0] != "sub" {
		return l.sendf("warning Only sub <URL> is understood.")
	}
	url := words[1]
	topic, ok := l.service.options.Pods.Locate(url)
	if !ok {
		return l.sendf("error %s is not in a pod of this server.", url)
	}
	if limit := l.service.options.Topics; l.topics[topic] == nil && len(l.topics) >= limit {
		return l.sendf("error %s is beyond the %d topics of one socket (--max-socket-topics).", url, limit)
	}
	if allowed, err := mayRead(l.ctx, l.subscriber(topic), &podfs.Event{Topic: topic}); errors.Is(err, podfs.ErrUnchecked) {
		return l.sendf("error %s cannot be checked for access now. Subscribe again shortly.", url)
	} else if err != nil {
		return err
	} else if !allowed {
		return l.sendf("error %s is not public. Connect to the Updates-Via URL of a signed-in request for it.", url)
	}
	l.topics[topic] = &legacyTopic{url: url}
	if err := l.service.subscribe(l.socket, topic); err != nil {
		return err
	}
	return l.sendf("ack %s", url)
}

func (l *legacy) deliver(events []*podfs.Event) error {
	for _, event := range events {
		// One write can both make a container and add to it.
		topic := l.topics[event.Topic]
		if topic.sent == event.Version {
			continue
		}
		topic.sent = event.Version
		allowed, err := mayDeliver(l.ctx, l.subscriber(event.Topic), event)
		if allowed {
			err = l.sendf("pub %s", topic.url)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
