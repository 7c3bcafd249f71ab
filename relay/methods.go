package relay

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// listChange describes a NIP-86 method that moves an item between lists. Its item
// function validates the parameter and returns the form in which it is stored.
type listChange struct {
	onto, off events.List
	item      func(param string) (string, error)
}

var listChanges = map[string]listChange{
	"banpubkey":     {events.BannedKeys, events.AllowedKeys, keyItem},
	"unbanpubkey":   {"", events.BannedKeys, keyItem},
	"allowpubkey":   {events.AllowedKeys, events.BannedKeys, keyItem},
	"unallowpubkey": {"", events.AllowedKeys, keyItem},
	"banevent":      {events.BannedEvents, "", idItem},
	"allowevent":    {"", events.BannedEvents, idItem},
	"allowkind":     {events.AllowedKinds, events.DisallowedKinds, kindItem},
	"disallowkind":  {events.DisallowedKinds, events.AllowedKinds, kindItem},
	"blockip":       {events.BlockedAddresses, "", addressItem},
	"unblockip":     {"", events.BlockedAddresses, addressItem},
}

// infoSetters maps the methods that set a field of the information document to that
// field.
var infoSetters = map[string]string{
	"changerelayname": fieldName, "changerelaydescription": fieldDescription, "changerelayicon": fieldIcon,
}

// listings are the methods that return one of the lists.
var listings = map[string]func(*Relay, events.Rules) any{
	"listbannedpubkeys":  withReasons(events.BannedKeys, "pubkey"),
	"listallowedpubkeys": withReasons(events.AllowedKeys, "pubkey"),
	"listbannedevents":   withReasons(events.BannedEvents, "id"),
	"listblockedips":     withReasons(events.BlockedAddresses, "ip"),
	"listallowedkinds": func(r *Relay, rules events.Rules) any {
		open := len(r.opts.Policy.Kinds) == 0 // A relay that accepts every kind lists only those allowed explicitly.
		return kindsWhere(func(kind int) bool {
			return rules.Has(events.AllowedKinds, strconv.Itoa(kind)) || !open && r.acceptsKind(rules, kind)
		})
	},
	"listdisallowedkinds": func(_ *Relay, rules events.Rules) any {
		return kindsWhere(func(kind int) bool { return rules.Has(events.DisallowedKinds, strconv.Itoa(kind)) })
	},
}

// call carries out an administrator's request.
func (r *Relay) call(ctx context.Context, body []byte) (result any, err error) {
	var request struct {
		Method string
		Params []json.RawMessage
	}
	if err := json.Unmarshal(body, &request); err != nil {
		return nil, errors.New(`the body must be JSON such as {"method":"supportedmethods","params":[]}`)
	}
	param := func(i int) (text string) {
		if i < len(request.Params) && json.Unmarshal(request.Params[i], &text) != nil {
			return string(request.Params[i])
		}
		return text
	}
	var rule events.RuleChange
	switch method := request.Method; {
	case method == "supportedmethods":
		return slices.Sorted(slices.Values(slices.Concat(
			slices.Collect(maps.Keys(listChanges)), slices.Collect(maps.Keys(infoSetters)), slices.Collect(maps.Keys(listings))))), nil
	case listings[method] != nil:
		err := r.safely(func() error { return r.refreshRules(ctx) })
		return listings[method](r, *r.rules.Load()), err
	case infoSetters[method] == "" && listChanges[method].item == nil:
		return nil, fmt.Errorf("%.40q is not a method of this relay; supportedmethods lists them", method)
	case len(request.Params) == 0:
		return nil, fmt.Errorf("%s needs a parameter", method)
	case infoSetters[method] != "":
		rule = events.RuleChange{Onto: events.Information, Item: infoSetters[method], Note: param(0)}
	default:
		rule = events.RuleChange{Onto: listChanges[method].onto, Off: listChanges[method].off, Note: param(1)}
		if rule.Item, err = listChanges[method].item(strings.TrimSpace(param(0))); err != nil {
			return nil, fmt.Errorf("%s: %w", method, err)
		}
	}
	return true, r.safely(func() error {
		if err := r.opts.Store.ChangeRules(ctx, rule); err != nil {
			return err
		}
		r.opts.Log.Info("an administrator changed the relay's lists", "method", request.Method, "item", rule.Item)
		return r.loadRules(ctx)
	})
}

func keyItem(param string) (string, error) {
	key, err := didresolver.ParseKey(param)
	return key.Hex(), err
}

func idItem(param string) (string, error) {
	if id := strings.ToLower(param); signed.IsHex(id, 64) {
		return id, nil
	}
	return "", errors.New("an event id is 64 hex digits")
}

func kindItem(param string) (string, error) {
	kind, err := strconv.ParseUint(param, 10, 16)
	if err != nil {
		return "", fmt.Errorf("a kind is a number from 0 to %d", signed.MaxKind)
	}
	return strconv.FormatUint(kind, 10), nil
}

// addressItem returns an address in the form by which connections are counted, which
// for IPv6 is its /64 prefix.
func addressItem(param string) (string, error) {
	address, err := netip.ParseAddr(param)
	if err != nil {
		return "", errors.New("that is not an IP address")
	}
	return ratelimit.Client(address).String(), nil
}

func withReasons(list events.List, field string) func(*Relay, events.Rules) any {
	return func(_ *Relay, rules events.Rules) any {
		entries := []map[string]string{}
		for _, item := range slices.Sorted(maps.Keys(rules[list])) {
			entries = append(entries, map[string]string{field: item, "reason": rules[list][item]})
		}
		return entries
	}
}

func kindsWhere(listed func(kind int) bool) []int {
	kinds := []int{}
	for kind := range signed.MaxKind + 1 {
		if listed(kind) {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}
