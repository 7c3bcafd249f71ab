package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/relayclient"
	"github.com/nostrpod/nostrpod/webid"
)

// onEach works on every relay at once, and returns the failures by address.
func onEach(ctx context.Context, relays []string, work func(ctx context.Context, i int, conn *relayclient.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	failures := make([]error, len(relays))
	var all sync.WaitGroup
	for i, relay := range relays {
		all.Go(func() {
			conn, err := relayclient.Dial(ctx, relay)
			if err == nil {
				defer conn.Close()
				err = work(ctx, i, conn)
			}
			if err != nil {
				failures[i] = fmt.Errorf("%s: %w", relay, err)
			}
		})
	}
	all.Wait()
	return errors.Join(failures...)
}

// FindProfile returns key's newest kind 0 on the relays, or nil. Every relay
// must answer, since a silent one might hold the newest.
func FindProfile(ctx context.Context, relays []string, key didresolver.Key) (newest *nostr.Event, err error) {
	found := make([][]*nostr.Event, len(relays))
	err = onEach(ctx, relays, func(ctx context.Context, i int, conn *relayclient.Conn) (err error) {
		found[i], err = conn.Query(ctx, nostr.Filter{Authors: []string{key.Hex()}, Kinds: []int{nostr.KindProfileMetadata}})
		return err
	})
	for _, event := range slices.Concat(found...) {
		if newest == nil || event.CreatedAt > newest.CreatedAt || (event.CreatedAt == newest.CreatedAt && event.ID < newest.ID) {
			newest = event
		}
	}
	return newest, err
}

// Publish sends event to every relay.
func Publish(ctx context.Context, relays []string, event *nostr.Event) error {
	return onEach(ctx, relays, func(ctx context.Context, _ int, conn *relayclient.Conn) error { return conn.Publish(ctx, event) })
}

// Claim returns a kind 0 that names id and keeps every field and tag of old,
// which may be nil. If old names id already, it is returned as it is.
func (s Secret) Claim(old *nostr.Event, id webid.ID) (*nostr.Event, error) {
	event := &nostr.Event{Kind: nostr.KindProfileMetadata, CreatedAt: nostr.Now()}
	var earlier []string
	if old != nil {
		if slices.Contains(didresolver.ClaimsOf(old).WebIDs, string(id)) {
			return old, nil
		}
		earlier = didresolver.ClaimsOf(old).WebIDs
		event.Content, event.Tags, event.CreatedAt = old.Content, old.Tags, max(event.CreatedAt, old.CreatedAt+1)
	}
	var err error
	if event.Content, err = withAlias(event.Content, string(id), earlier); err != nil {
		return nil, err
	}
	return event, event.Sign(s.hex())
}

// withAlias puts alias first in alsoKnownAs, and leaves every other byte of
// content alone. It adds the earlier claims too, which that member would hide
// if they were made in an older one.
func withAlias(content, alias string, earlier []string) (string, error) {
	if content = strings.TrimSpace(strings.TrimPrefix(content, "\ufeff")); content == "" {
		content = "{}"
	}
	if !json.Valid([]byte(content)) || content[0] != '{' {
		return "", errors.New("the key's kind 0 does not hold a JSON object, and changing it would lose what it holds; save the profile in a Nostr app first")
	}
	start, end := findMember(content, "alsoKnownAs")
	var list []json.RawMessage
	if value := []byte(content[start:end]); len(value) > 0 && json.Unmarshal(value, &list) != nil {
		list = append(list, value)
	}
	for _, claim := range slices.Backward(append([]string{alias}, earlier...)) {
		list = slices.DeleteFunc(list, func(item json.RawMessage) bool {
			var text string
			return json.Unmarshal(item, &text) == nil && text == claim
		})
		quoted, _ := json.Marshal(claim) // A string always encodes.
		list = slices.Insert(list, 0, quoted)
	}
	items := make([][]byte, len(list))
	for i, item := range list {
		items[i] = item
	}
	value := "[" + string(bytes.Join(items, []byte(","))) + "]"
	if start == end {
		if value = `"alsoKnownAs":` + value; strings.TrimSpace(content[1:start]) != "" {
			value = "," + value
		}
	}
	return content[:start] + value + content[end:], nil
}

// findMember returns where the last value of that name lies in a valid object,
// or the empty range before its closing brace.
func findMember(object, name string) (start, end int) {
	start, end = len(object)-1, len(object)-1
	decoder := json.NewDecoder(strings.NewReader(object))
	for _, _ = decoder.Token(); decoder.More(); {
		var value json.RawMessage
		key, _ := decoder.Token()
		if decoder.Decode(&value) == nil && key == name {
			end = int(decoder.InputOffset())
			start = end - len(value)
		}
	}
	return start, end
}
