package notify

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/pod/internal/tree"
)

const legacyProtocol = "solid-0.1"

// A ticket lets a legacy socket hear of one private topic as a reader of it.
type ticket struct {
	ticketKey
	token      string
	updatesVia []string
	subscriber Subscriber
	expires    time.Time
}

type ticketKey struct {
	holder string
	topic  tree.Place
}

type tickets struct {
	mu       sync.Mutex
	byToken  *simplelru.LRU[string, *ticket]
	byHolder map[ticketKey]*ticket
}

func newTickets(size int) *tickets {
	all := &tickets{byHolder: map[ticketKey]*ticket{}}
	all.byToken, _ = simplelru.NewLRU(max(size, 1), func(_ string, t *ticket) { // Fails only for a size below one.
		if all.byHolder[t.ticketKey] == t {
			delete(all.byHolder, t.ticketKey)
		}
	})
	return all
}

func (all *tickets) held(key ticketKey) *ticket {
	all.mu.Lock()
	defer all.mu.Unlock()
	t := all.byHolder[key]
	if t != nil {
		all.byToken.Get(t.token)
	}
	return t
}

func (all *tickets) find(token string) *ticket {
	all.mu.Lock()
	defer all.mu.Unlock()
	t, _ := all.byToken.Get(token)
	return t
}

func (all *tickets) add(t *ticket) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.byToken.Add(t.token, t)
	all.byHolder[t.ticketKey] = t
}

// UpdatesVia is the header that names the legacy socket for public topics.
func (s *Service) UpdatesVia() []string { return s.updatesVia }

// Ticket is UpdatesVia for one who may read a private topic. Requests with the
// same holder must have the same subscriber.
func (s *Service) Ticket(holder string, topic tree.Place, subscriber func() Subscriber) []string {
	key := ticketKey{holder, topic}
	t := s.tickets.held(key)
	if t == nil || time.Until(t.expires) < s.options.Lifetime/2 {
		t = &ticket{ticketKey: key, token: rand.Text(), subscriber: subscriber(), expires: time.Now().Add(s.options.Lifetime)}
		t.updatesVia = []string{s.updatesVia[0] + "?ticket=" + t.token}
		s.tickets.add(t)
	}
	return t.updatesVia
}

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
	if !k.accept(w, r, legacyProtocol) {
		return nil
	}
	token := r.URL.Query().Get("ticket")
	l := &legacy{k, s.tickets.find(token), map[tree.Place]*legacyTopic{}}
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
	l.service.listen(l.socket, topic)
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
