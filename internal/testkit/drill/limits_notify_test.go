//go:build drill

package drill

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
)

var notificationLimits = []limit{
	{name: "--max-socket-backlog", flags: noRateLimit, refusal: "changes behind", try: func(x *limitTest) {
		// After its first message this channel waits for an hour, so changes queue up.
		slow := x.connect(x.channel(`, "rate": "PT1H"`))
		x.wantAccepted(x.put("public/doc", plain, ""))
		_, err := slow.next()
		x.wantAccepted(err)
		x.wantAccepted(concurrently(x.limitValue, 32, func(int) error { return x.put("public/doc", plain, "") }))
		ended := make(chan error, 1)
		go func() { _, err := slow.next(); ended <- err }()
		x.wantAccepted(slow.Ping(contextWithTimeout(x.T)))
		x.wantAccepted(x.put("public/doc", plain, ""))
		x.wantRefused(receive(x.T, "the socket is closed", ended))
	}},
	{name: "--max-pod-sockets", lowered: "1000", flags: noRateLimit, refusal: "^503", try: fillChannel},
	{name: "--pod-sockets-per-address", refusal: "^429", try: fillChannel},
	{name: "unconnected channels, oldest dropped first", fixed: 3, flags: []string{"--max-pod-sockets", "3"}, refusal: "^404", setting: "--max-pod-sockets", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			oldest := x.channel("")
			for range n - 1 {
				x.channel("")
			}
			return responseError(x.get(strings.Replace(oldest, "ws", "http", 1), jsonLD))
		})
	}},
	{name: "--max-socket-topics", refusal: "^error", try: func(x *limitTest) {
		s := x.legacySocket()
		x.checkCount(func(i int) error {
			s.send(fmt.Sprint("sub ", x.URL, "/alice/public/", i))
			line, err := s.next()
			if err == nil && !strings.HasPrefix(line, "ack ") {
				err = errors.New(line)
			}
			return err
		})
	}},
	{name: "--channel-lifetime", lowered: "1s", refusal: "StatusNormalClosure", try: func(x *limitTest) {
		x.signUp()
		x.checkTimeout(0, func() error {
			var s socket
			// On a busy machine, a channel can expire before the client connects.
			x.retry("a socket connects to a live channel", func() (err error) {
				if s, err = x.dial(x.channel("")); err != nil {
					x.wantProblem(err, http.StatusNotFound, "--max-pod-sockets")
				}
				return err
			})
			_, err := s.next()
			return err
		})
	}},
	{name: "A client's message has at most 16 KiB", fixed: 16 << 10, refusal: "StatusMessageTooBig", try: func(x *limitTest) {
		s := x.legacySocket()
		x.checkSize(func(n int) error {
			s.send(padded("sub "+x.URL+"/alice/public/", n))
			_, err := s.next()
			return err
		})
	}},
}

// channel subscribes to public/doc, and returns the URL to connect to.
func (x *limitTest) channel(features string) string {
	x.Helper()
	var channel struct{ ReceiveFrom string }
	x.asAlice(http.MethodPost, "/.notifications/WebSocketChannel2023", jsonLD, `{"@context": ["https://www.w3.org/ns/solid/notification/v1"],
		"type": "http://www.w3.org/ns/solid/notifications#WebSocketChannel2023", "topic": "`+x.URL+`/alice/public/doc"`+features+"}").
		Want(http.StatusOK).Decode(&channel)
	return channel.ReceiveFrom
}

func fillChannel(x *limitTest) { x.fillSockets(x.channel("")) }

// fillSockets opens sockets up to the limit, and also checks that closing them makes room
// again.
func (x *limitTest) fillSockets(url string) {
	open := func() error {
		_, err := x.dial(url)
		return err
	}
	x.checkCount(func(int) error { return open() })
	x.releaseAll()
	x.retry("a new socket is accepted", open)
}

// legacySocket opens a solid-0.1 socket and reads its greeting.
func (x *limitTest) legacySocket() socket {
	x.signUp()
	s := x.connect(x.get("/alice/public/", turtle).Header.Get("Updates-Via"))
	_, err := s.next()
	x.wantAccepted(err)
	return s
}
