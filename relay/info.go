package relay

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/nbd-wtf/go-nostr/nip11"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// The fields of the information document that administrators can change.
const (
	fieldName        = "name"
	fieldDescription = "description"
	fieldIcon        = "icon"
)

func (r *Relay) serveInfo(w http.ResponseWriter, req *http.Request) {
	w.Header().Add("Vary", "Accept")
	_ = r.safely(func() error { return r.refreshRules(req.Context()) }) // On failure, serve the last known values.
	r.khatru().HandleNIP11(w, req)
}

// information replaces khatru's information document (NIP-11), whose list of supported
// NIPs is only a guess.
func (r *Relay) information(context.Context, *http.Request, nip11.RelayInformationDocument) nip11.RelayInformationDocument {
	o, changed := &r.opts, (*r.rules.Load())[events.Information]
	info := nip11.RelayInformationDocument{
		Name:        cmp.Or(changed[fieldName], o.Info.Name, o.URL.Host()),
		Description: cmp.Or(changed[fieldDescription], o.Info.Description),
		Icon:        cmp.Or(changed[fieldIcon], o.Info.Icon),
		Contact:     o.Info.Contact,
		Software:    "https://github.com/nostrpod/nostrpod",
		Version:     o.Info.Version,
		Limitation: &nip11.RelayLimitationDocument{
			MaxMessageLength:    o.Limits.MessageBytes,
			MaxSubscriptions:    o.Limits.Subscriptions,
			MaxLimit:            o.Limits.MaxLimit,
			DefaultLimit:        o.Limits.DefaultLimit,
			MaxSubidLength:      maxSubscriptionID,
			MaxEventTags:        o.Limits.EventTags,
			MinPowDifficulty:    o.Policy.MinPoW,
			CreatedAtLowerLimit: int64(o.Policy.MaxAge.Seconds()),
			CreatedAtUpperLimit: int64(o.Policy.MaxLead.Seconds()),
			RestrictedWrites:    o.Policy.MembersOnly || len(o.Policy.Kinds) > 0,
		},
	}
	if len(o.Admins) > 0 {
		info.PubKey = o.Admins[0].Hex()
	}
	nips := []int{1, 9, 11, 40, 42, 45, 62, 70}
	for nip, on := range map[int]bool{13: o.Policy.MinPoW > 0, 50: !o.NoSearch, 77: !o.NoSync, 86: len(o.Admins) > 0} {
		if on {
			nips = append(nips, nip)
		}
	}
	slices.Sort(nips)
	info.AddSupportedNIPs(nips)
	return info
}
