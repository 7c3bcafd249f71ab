package groups

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// maxOffered bounds the sets on the sharing page. It is more than a person would choose among.
const maxOffered = 50

// Offer is one of an owner's lists, as the sharing page offers it.
type Offer struct {
	// URL is for acl:agentGroup.
	URL string
	// Title is a set's title. It is empty for the list of follows.
	Title string
	// Stored reports whether this relay holds the list.
	Stored  bool
	Members int
}

// Offers returns a key's follows, then its newest sets by title.
func (s *Service) Offers(ctx context.Context, key didresolver.Key) (offers []Offer, err error) {
	base := s.prefix + Path + key.Hex()
	err = s.eachEvent(ctx, []didresolver.Key{key}, []int{nostr.KindCategorizedPeopleList}, maxOffered, func(set *nostr.Event) {
		d := strings.SplitN(events.Address(set), ":", 3)[2]
		// Older clients keep the people whom one has muted in a set of this name.
		if d == "mute" {
			return
		}
		title := d
		if tag := set.Tags.Find("title"); tag != nil {
			title = cmp.Or(strings.TrimSpace(tag[1]), d)
		}
		offers = append(offers, Offer{URL: base + "/sets/" + url.PathEscape(d) + Fragment, Title: cmp.Or(title, "Unnamed")})
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(offers, func(a, b Offer) int { return strings.Compare(strings.ToLower(a.Title), strings.ToLower(b.Title)) })
	offers = slices.Insert(offers, 0, Offer{URL: base + "/follows" + Fragment})
	for i, offer := range offers {
		l, err := s.current(ctx, strings.TrimSuffix(strings.TrimPrefix(offer.URL, s.prefix), Fragment))
		if err != nil {
			return nil, err
		}
		offers[i].Stored, offers[i].Members = l != noList, len(l.keys)
	}
	return offers, nil
}
