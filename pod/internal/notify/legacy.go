package notify

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
)

const legacyProtocol = "solid-0.1"

// legacy is one solid-0.1 conversation.
type legacy struct {
	*socket
	ticket *ticket
	topics map[tree.Place]*legacyTopic
}

type legacyTopic struct {
	url  string // as the client spelled it
	told resource.Version
}

// ServeLegacy speaks solid-0.1.
func (s *Service) ServeLegacy(w http.ResponseWriter, r *http.Request) error {
	k, err := s.admit(r)
	if err != nil {
		return err
	}
	defer k.release()
	// A node that cannot hear turns the client away, so that it tries another.
	if err := s.options.Store.CatchUp(r.Context()); err != nil {
		return err
	}
	token := r.URL.Query().Get("ticket")
	l := &legacy{socket: k, topics: map[tree.Place]*legacyTopic{}}
	if l.ticket, err = s.findTicket(r.Context(), token); err != nil || !k.accept(w, r, legacyProtocol) {
		return err
	}
	if l.ticket != nil {
		defer time.AfterFunc(time.Until(l.ticket.expires), func() {
			k.end(ending{websocket.StatusNormalClosure, "the ticket has run out (--channel-lifetime); read the resource again"})
		}).Stop()
	}
	if err := l.greet(r.Header.Get("Sec-WebSocket-Protocol") != "", token != ""); err != nil {
		k.end(err)
	}
	k.run(l.hear, l.tell)
	return nil
}

func (l *legacy) say(format string, args ...any) error {
	return l.send(fmt.Appendf(nil, format, args...))
}

func (l *legacy) greet(offeredProtocols, offeredTicket bool) error {
	if offeredProtocols && l.conn.Subprotocol() == "" {
		_ = l.say("error Client does not support protocol %s", legacyProtocol) // It ends either way.
		return ending{websocket.StatusProtocolError, "only " + legacyProtocol + " is spoken here"}
	}
	if err := l.say("protocol %s", legacyProtocol); err != nil || !offeredTicket || l.ticket != nil {
		return err
	}
	return l.say("warning The ticket is unknown, so only public resources can be heard. Read the resource again for a new one.")
}

func (l *legacy) subscriber(topic tree.Place) Subscriber {
	if l.ticket != nil && l.ticket.topic == topic && time.Now().Before(l.ticket.expires) {
		return l.ticket.subscriber
	}
	return l.service.options.Public
}

func (l *legacy) hear(message string) error {
	words := strings.Fields(message)
	if len(words) != 2 || words[0] != "sub" {
		return l.say("warning Only sub <URL> is understood.")
	}
	url := words[1]
	topic, ok := l.service.options.Pods.Locate(url)
	if !ok {
		return l.say("error %s is not in a pod of this server.", url)
	}
	if most := l.service.options.Topics; l.topics[topic] == nil && len(l.topics) >= most {
		return l.say("error %s is beyond the %d topics of one socket (--max-socket-topics).", url, most)
	}
	if allowed, err := l.subscriber(topic).MayRead(l.ctx, topic, nil); err != nil {
		return err
	} else if !allowed {
		return l.say("error %s is not public. Connect to the Updates-Via URL of a signed-in request for it.", url)
	}
	l.topics[topic] = &legacyTopic{url: url}
	if err := l.service.listen(l.socket, topic); err != nil {
		return err
	}
	return l.say("ack %s", url)
}

func (l *legacy) tell(events []*tree.Event) error {
	for _, event := range events {
		// One write can both make a container and add to it.
		topic := l.topics[event.Topic]
		if topic.told == event.Version {
			continue
		}
		topic.told = event.Version
		allowed, err := l.subscriber(event.Topic).MayRead(l.ctx, event.Topic, event.Former)
		if allowed {
			err = l.say("pub %s", topic.url)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
