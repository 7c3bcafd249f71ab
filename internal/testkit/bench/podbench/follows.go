package podbench

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/baseline"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	follows rig.Workload = "follows"

	followed = 5000
	// eventPause is the time between the events written to the relay. One event in
	// listEvery is someone else's follow list.
	eventPause = 10 * time.Millisecond
	listEvery  = 20
)

// measureFollows compares two reads by one key: of a document whose ACL names the key, and
// of one whose ACL names a follow list that contains the key.
func measureFollows(ctx context.Context, r *rig.Rig, s *site) (*rig.Table, error) {
	relay, err := relayclient.Dial(ctx, "ws"+strings.TrimPrefix(s.URL, "http"))
	if err != nil {
		return nil, err
	}
	defer relay.Close()
	author, secret := nostr.GeneratePrivateKey(), nostr.GeneratePrivateKey()
	key, err := nostr.GetPublicKey(secret)
	if err != nil {
		return nil, err
	}
	list := nostr.Event{Kind: nostr.KindFollowList, CreatedAt: nostr.Now()}
	for n := range followed - 1 {
		list.Tags = append(list.Tags, nostr.Tag{"p", fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, n)))})
	}
	list.Tags = append(list.Tags, nostr.Tag{"p", key})
	if err := errors.Join(list.Sign(author), relay.Publish(ctx, &list)); err != nil {
		return nil, err
	}

	reader := *s
	reader.owner = signedBy(secret)
	var rounds []rig.Round
	for i, rule := range []string{"agent <did:nostr:" + key + ">", "agentGroup <" + s.URL + "/.groups/" + list.PubKey + "/follows#group>"} {
		url := fmt.Sprintf("%sshared-%d.txt", s.private, i)
		if err := s.share(ctx, url, rule); err != nil {
			return nil, err
		}
		w := workload{follows, "", http.MethodGet, true, func(*site, int, int) string { return url }}
		rounds = append(rounds, w.round(ctx, r, &reader))
	}

	t := &rig.Table{Title: fmt.Sprintf("A signed GET allowed by a follow list of %s keys", rig.Count(followed))}
	t.Add("The relay", "By the list, per s", "CPU µs each", "By name, per s", "CPU µs each", "Share")
	compare := func(label string) error {
		results, err := r.Alternate(rounds...)
		if err == nil {
			named, listed := results[0], results[1]
			t.Add(label, append(append(listed.Cells(), named.Cells()...), rig.Percent(listed.Rate(), named.Rate()))...)
		}
		return err
	}
	if err := compare("Idle"); err != nil {
		return nil, err
	}
	stop, stopped := make(chan struct{}), make(chan error)
	go func() { stopped <- publishEvents(ctx, relay, stop) }()
	err = compare("Storing up to 100 events a second")
	close(stop)
	return t, errors.Join(err, <-stopped)
}

// share stores a document for those whom a rule names, and checks that a stranger is refused.
func (s *site) share(ctx context.Context, url, rule string) error {
	acl := "@prefix acl: <http://www.w3.org/ns/auth/acl#>. <#r> a acl:Authorization; acl:accessTo <" + url + ">; acl:mode acl:Read; acl:" + rule + "."
	for _, c := range []call{{http.MethodPut, url, "text/plain", baseline.Body()}, {http.MethodPut, url + ".acl", "text/turtle", []byte(acl)}} {
		if _, err := s.call(ctx, s.owner, c); err != nil {
			return err
		}
	}
	return s.checkRefusals(ctx, url)
}

func publishEvents(ctx context.Context, relay *relayclient.Conn, stop <-chan struct{}) error {
	pace := time.NewTicker(eventPause)
	defer pace.Stop()
	for n := 0; ; n++ {
		select {
		case <-stop:
			return nil
		case <-pace.C:
		}
		event := nostr.Event{Kind: nostr.KindTextNote, CreatedAt: nostr.Now(), Content: fmt.Sprint("note ", n)}
		if n%listEvery == 0 {
			event.Kind, event.Content = nostr.KindFollowList, ""
		}
		if err := errors.Join(event.Sign(nostr.GeneratePrivateKey()), relay.Publish(ctx, &event)); err != nil {
			return err
		}
	}
}
