package doctor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/webid"
)

// Subject is a key or a WebID.
type Subject struct {
	Key   *didresolver.Key
	WebID webid.ID
	// Relays are other relays that may hold the key's kind 0.
	Relays []string
}

// String is the npub or the WebID.
func (s Subject) String() string {
	if s.Key != nil {
		return s.Key.Npub()
	}
	return string(s.WebID)
}

// ID is how an access rule names the subject.
func (s Subject) ID() string {
	if s.Key != nil {
		return s.Key.DID()
	}
	return string(s.WebID)
}

var nip05Name = regexp.MustCompile(`^(?:([a-z0-9._-]{1,64})?@)?((?:[\pL\pN-]{1,63}\.)+\pL[\pL\pN-]{1,62}|localhost)(:\d{1,5})?$`)

// Find reads an npub, an nprofile, a hex key, a DID, a NIP-05 name or a WebID. Its refusals
// never quote input that could be a secret key.
func (d *Doctor) Find(ctx context.Context, text string) (Subject, error) {
	text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
	lower := strings.TrimPrefix(strings.ToLower(text), "nostr:")
	subject, err := d.find(ctx, text, lower)
	if errors.Is(err, fetch.ErrBusy) {
		return Subject{}, fault.New(fault.Unavailable, "fetch-busy", "This cannot be checked now, because %v.", err)
	}
	if err != nil {
		detail, setting := fault.Format("%v", err)
		return Subject{}, fault.New(fault.Invalid, "bad-identity", "%s", sentence(detail)).WithSetting(setting)
	}
	return subject, nil
}

func (d *Doctor) find(ctx context.Context, text, lower string) (s Subject, err error) {
	if strings.HasPrefix(lower, "http://") || strings.HasPrefix(lower, "https://") {
		s.WebID, err = webid.ParseID(text)
		return s, err
	}
	if name := nip05Name.FindStringSubmatch(lower); name != nil && !strings.Contains(lower, "nsec1") {
		return d.findName(ctx, name[1], name[2]+name[3])
	}
	if strings.HasPrefix(lower, "nprofile1") {
		_, value, _ := nip19.Decode(lower)
		pointer, ok := value.(nostr.ProfilePointer)
		if !ok {
			return s, errors.New("the nprofile is mistyped or cut short")
		}
		lower, s.Relays = pointer.PublicKey, pointer.Relays
	}
	key, err := didresolver.ParseKey(lower)
	keyLike := len(lower) == 64 || strings.HasPrefix(lower, "npub1") || strings.HasPrefix(lower, "nsec1") || strings.HasPrefix(lower, "did:nostr:")
	if err != nil && !keyLike {
		err = errors.New("give an npub, a public key in hex, a did:nostr identifier, a name such as alice@example.org, or a WebID that begins with https://")
	}
	s.Key = &key
	return s, err
}

// findName looks up a NIP-05 name.
func (d *Doctor) findName(ctx context.Context, name, host string) (Subject, error) {
	if name == "" {
		name = "_"
	}
	at, err := origin.Parse("https://" + host)
	if err == nil && at.Loopback() {
		at, err = origin.Parse("http://" + host)
	}
	if err != nil {
		return Subject{}, err
	}
	doc, err := d.Fetcher.Get(ctx, at.String()+"/.well-known/nostr.json?name="+url.QueryEscape(name), "application/json")
	if err != nil {
		return Subject{}, fmt.Errorf("the name cannot be looked up: %w", err)
	}
	var answer struct {
		Names  map[string]json.RawMessage
		Relays map[string][]string
	}
	_ = json.Unmarshal([]byte(strings.TrimPrefix(string(doc.Body), "\ufeff")), &answer) // Members of the wrong type are skipped, and the rest are used.
	for listed, value := range answer.Names {
		if key := new(didresolver.Key); strings.EqualFold(listed, name) && value[0] == '"' && json.Unmarshal(value, key) == nil {
			return Subject{Key: key, Relays: answer.Relays[key.Hex()]}, nil
		}
	}
	return Subject{}, fmt.Errorf("the host %s lists no key for the name %q", host, name)
}
