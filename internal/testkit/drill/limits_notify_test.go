//go:build drill

package drill

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
)

var notificationLimits = []limit{
	{name: "--max-socket-backlog", flags: unrated, refusal: "changes behind", try: func(x *trial) {
		// After its first message this channel sleeps, and changes pile up.
		slow := x.connect(x.channel(`, "rate": "PT1H"`))
		x.accepted(x.put("public/doc", plain, ""))
		_, err := slow.next()
		x.accepted(err)
		x.accepted(atOnce(x.most, 32, func(int) error { return x.put("public/doc", plain, "") }))
		ended := make(chan error, 1)
		go func() { _, err := slow.next(); ended <- err }()
		x.accepted(slow.Ping(x.Context()))
		x.accepted(x.put("public/doc", plain, ""))
		x.refused(<-ended)
	}},
	{name: "--max-pod-sockets", lowered: "1000", flags: unrated, refusal: "^503", try: fillChannel},
	{name: "--pod-sockets-per-address", refusal: "^429", try: fillChannel},
	{name: "unconnected channels, oldest dropped first", fixed: 3, flags: []string{"--max-pod-sockets", "3"}, refusal: "^404", try: func(x *trial) {
		x.size(func(n int) error {
			oldest := x.channel("")
			for range n - 1 {
				x.channel("")
			}
			return verdict(x.get(strings.Replace(oldest, "ws", "http", 1), jsonLD))
		})
	}},
	{name: "--max-socket-topics", refusal: "^error", try: func(x *trial) {
		s := x.legacy()
		x.count(func(i int) error {
			s.say(fmt.Sprint("sub ", x.URL, "/alice/public/", i))
			line, err := s.next()
			if err == nil && !strings.HasPrefix(line, "ack ") {
				err = errors.New(line)
			}
			return err
		})
	}},
	{name: "--channel-lifetime", lowered: "1s", refusal: "StatusNormalClosure", try: func(x *trial) {
		x.signUp()
		x.lasts(0, func() error {
			s, err := x.dial(x.channel(""))
			for err != nil { // It has ended before a busy machine could connect.
				wantText(x.T, err.Error(), "no such channel")
				s, err = x.dial(x.channel(""))
			}
			_, err = s.next()
			return err
		})
	}},
	{name: "A client's message has at most 16 KiB", fixed: 16 << 10, refusal: "StatusMessageTooBig", try: func(x *trial) {
		s := x.legacy()
		x.size(func(n int) error {
			s.say(padded("sub "+x.URL+"/alice/public/", n))
			_, err := s.next()
			return err
		})
	}},
}

// channel subscribes to public/doc, and returns the URL to connect to.
func (x *trial) channel(features string) string {
	x.Helper()
	var channel struct{ ReceiveFrom string }
	x.as(http.MethodPost, "/.notifications/WebSocketChannel2023", jsonLD, `{"@context": ["https://www.w3.org/ns/solid/notification/v1"],
		"type": "http://www.w3.org/ns/solid/notifications#WebSocketChannel2023", "topic": "`+x.URL+`/alice/public/doc"`+features+"}").
		Want(http.StatusOK).Decode(&channel)
	return channel.ReceiveFrom
}

func fillChannel(x *trial) { x.fillSockets(x.channel("")) }

// fillSockets also sees that the places come back.
func (x *trial) fillSockets(url string) {
	open := func() error {
		_, err := x.dial(url)
		return err
	}
	x.count(func(int) error { return open() })
	x.letGo()
	x.eventually("a free place", open)
}

// legacy opens a solid-0.1 socket and reads its greeting.
func (x *trial) legacy() socket {
	x.signUp()
	s := x.connect(x.get("/alice/public/", turtle).Header.Get("Updates-Via"))
	_, err := s.next()
	x.accepted(err)
	return s
}
