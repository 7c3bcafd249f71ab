// Package didresolver makes did:nostr documents from Nostr events, serves
// them, and asks other resolvers about keys that it knows nothing of.
package didresolver

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"
)

// These bound the lists in a document. The complete lists remain in the events.
const (
	maxFollows = 500
	maxRelays  = 100
	maxAliases = 100
	maxURI     = 2048
)

// Document is a did:nostr document.
type Document struct {
	Context            []string             `json:"@context"`
	ID                 string               `json:"id"`
	Type               string               `json:"type"`
	AlsoKnownAs        []string             `json:"alsoKnownAs,omitempty"`
	VerificationMethod []VerificationMethod `json:"verificationMethod"`
	Authentication     []string             `json:"authentication"`
	AssertionMethod    []string             `json:"assertionMethod"`
	Service            []Service            `json:"service,omitempty"`
	Profile            *Profile             `json:"profile,omitempty"`
	Follows            []string             `json:"follows,omitempty"`
	// Modified is the date of the newest event used.
	Modified time.Time `json:"modified,omitzero"`
}

// VerificationMethod is the key itself, as a Multikey.
type VerificationMethod struct {
	ID                 string `json:"id"`
	Type               string `json:"type"`
	Controller         string `json:"controller"`
	PublicKeyMultibase string `json:"publicKeyMultibase"`
}

// Service is a relay from the key's kind 10002 event.
type Service struct {
	ID              string `json:"id"`
	Type            string `json:"type"`
	ServiceEndpoint string `json:"serviceEndpoint"`
}

// Profile is taken from the key's kind 0 event. Nothing in it is verified.
type Profile struct {
	Name      string `json:"name,omitempty"`
	About     string `json:"about,omitempty"`
	Picture   string `json:"picture,omitempty"`
	NIP05     string `json:"nip05,omitempty"`
	LUD16     string `json:"lud16,omitempty"`
	Website   string `json:"website,omitempty"`
	CreatedAt int64  `json:"created_at,omitempty"`
}

// NewDocument describes key by its newest events of kinds 0, 3 and 10002, which
// the caller has verified. Without any, it is the minimal document.
func NewDocument(key Key, events ...*nostr.Event) *Document {
	did := key.DID()
	d := &Document{
		Context: []string{"https://www.w3.org/ns/did/v1", "https://www.w3.org/ns/cid/v1", "https://w3id.org/nostr/context"},
		ID:      did, Type: "DIDNostr",
		VerificationMethod: []VerificationMethod{{did + "#key1", "Multikey", did, key.Multibase()}},
		Authentication:     []string{"#key1"},
		AssertionMethod:    []string{"#key1"},
	}
	for _, event := range events {
		switch event.Kind {
		case nostr.KindProfileMetadata:
			content := readMetadata(event.Content)
			d.Profile = content.profile(int64(event.CreatedAt))
			d.addAliases(content.aliases()...)
		case nostr.KindFollowList:
			for tag := range event.Tags.FindAll("p") {
				d.addFollow(tag[1])
			}
		case nostr.KindRelayListMetadata:
			for tag := range event.Tags.FindAll("r") {
				d.addRelay(tag[1])
			}
		default:
			continue
		}
		d.updateModified(event.CreatedAt.Time())
	}
	return d
}

// updateModified moves Modified forward to at, unless JSON cannot encode that date.
func (d *Document) updateModified(at time.Time) {
	if at = at.UTC(); at.After(d.Modified) && at.Year() <= 9999 {
		d.Modified = at
	}
}

func (d *Document) addAliases(uris ...string) {
	for _, uri := range uris {
		if len(d.AlsoKnownAs) < maxAliases && !slices.Contains(d.AlsoKnownAs, uri) {
			d.AlsoKnownAs = append(d.AlsoKnownAs, uri)
		}
	}
}

// addFollow does not check that the key is on the curve. The did:nostr method lets an
// encoder skip that check.
func (d *Document) addFollow(hex string) {
	if len(d.Follows) >= maxFollows {
		return
	}
	if key, err := decodeHexKey(hex); err == nil && !slices.Contains(d.Follows, key.DID()) {
		d.Follows = append(d.Follows, key.DID())
	}
}

func (d *Document) addRelay(address string) {
	if len(d.Service) >= maxRelays || len(address) > maxURI {
		return
	}
	u, err := url.Parse(strings.TrimSpace(address))
	if err != nil || (u.Scheme != "wss" && u.Scheme != "ws") || u.Hostname() == "" {
		return
	}
	if u.Host = strings.ToLower(u.Host); u.Path == "" {
		u.Path = "/"
	}
	endpoint := u.String()
	if !slices.ContainsFunc(d.Service, func(s Service) bool { return s.ServiceEndpoint == endpoint }) {
		d.Service = append(d.Service, Service{fmt.Sprintf("%s#relay%d", d.ID, len(d.Service)+1), "Relay", endpoint})
	}
}
