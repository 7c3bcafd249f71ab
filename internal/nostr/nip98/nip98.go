// Package nip98 reads, checks and makes the events that sign HTTP requests.
package nip98

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// Window is how far a token's date may be from the clock, either way.
const Window = 60 * time.Second

const (
	scheme   = "Nostr"
	maxToken = 64 << 10
)

// Sum is the SHA-256 of a request's body.
type Sum = [sha256.Size]byte

// Token is an event of the right kind with a valid signature.
type Token struct {
	Key       didresolver.Key
	CreatedAt time.Time
	URL       string
	Method    string
	// Payload is nil when the body is not signed.
	Payload *Sum
	// WebID names a profile that may list the key. It proves nothing until that is
	// checked.
	WebID string
	// Signature identifies the token. The event id cannot, because two identical requests
	// made in the same second share it.
	Signature [64]byte
}

// Offered reports whether an Authorization header uses the Nostr scheme.
func Offered(header string) bool {
	name, _, _ := strings.Cut(header, " ")
	return strings.EqualFold(name, scheme)
}

// Parse reads an Authorization header and verifies the event in it.
func Parse(header string) (*Token, error) {
	event, err := ParseEvent(header, nostr.KindHTTPAuth)
	if err != nil {
		return nil, err
	}
	return tokenOf(event)
}

// ParseEvent decodes and verifies the event of the given kind in an Authorization
// header. Blossom's tokens use the same encoding with another kind.
func ParseEvent(header string, kind int) (*nostr.Event, error) {
	if !Offered(header) {
		return nil, errors.New(`the Authorization header does not begin with "Nostr"`)
	}
	if len(header) > maxToken {
		return nil, fmt.Errorf("the token is over %s", bytesize.Readable(maxToken))
	}
	data, err := decodeBase64(strings.TrimSpace(header[len(scheme):]))
	if err != nil {
		return nil, errors.New("the token is not base64")
	}
	event, err := signed.ParseEvent(data)
	if err != nil {
		return nil, fmt.Errorf("the token is not a Nostr event: %w", err)
	}
	if event.Kind != kind {
		return nil, fmt.Errorf("the event has kind %d, not %d", event.Kind, kind)
	}
	if event.ID == "" {
		event.ID = event.GetID()
	}
	if err := signed.Verify(event); err != nil {
		return nil, fmt.Errorf("the event does not verify: %w", err)
	}
	return event, nil
}

// decodeBase64 accepts the standard and the URL alphabet, with or without padding,
// because clients send all four forms.
func decodeBase64(text string) ([]byte, error) {
	text = strings.TrimRight(text, "=")
	if data, err := base64.RawStdEncoding.DecodeString(text); err == nil {
		return data, nil
	}
	return base64.RawURLEncoding.DecodeString(text)
}

func tokenOf(event *nostr.Event) (*Token, error) {
	token := &Token{CreatedAt: event.CreatedAt.Time()}
	// Verify has checked the length and the digits of both.
	signed.DecodeHex(token.Key[:], event.PubKey)
	signed.DecodeHex(token.Signature[:], event.Sig)

	var payload string
	names := [...]string{"payload", "u", "method", "webid"}
	values := [len(names)]*string{&payload, &token.URL, &token.Method, &token.WebID}
	var seen [len(names)]bool
	for _, tag := range event.Tags {
		if len(tag) < 2 {
			continue
		}
		if i := slices.Index(names[:], tag[0]); i >= 0 {
			// A signer may have shown its user one value, while the server would act on the other.
			if seen[i] && *values[i] != tag[1] {
				return nil, fmt.Errorf("the event has two different %q tags", tag[0])
			}
			*values[i], seen[i] = tag[1], true
		}
	}
	if token.URL == "" || token.Method == "" {
		return nil, errors.New(`the event needs a "u" tag with the URL and a "method" tag`)
	}
	if seen[0] {
		sum, err := hex.DecodeString(payload)
		if err != nil || len(sum) != sha256.Size {
			return nil, errors.New("the payload tag is not a SHA-256 hash in hex")
		}
		token.Payload = (*Sum)(sum)
	}
	return token, nil
}

// Check returns an error unless t signs a request made at now, with method, to one of
// urls.
func (t *Token) Check(now time.Time, method string, urls ...string) error {
	if age := now.Truncate(time.Second).Sub(t.CreatedAt); age.Abs() > Window {
		return fmt.Errorf("the token is dated %d and the server's clock says %d; they may differ by %s, so sign a new token or set your clock",
			t.CreatedAt.Unix(), now.Unix(), Window)
	}
	if !strings.EqualFold(t.Method, method) {
		return fmt.Errorf("the token is signed for the method %s, but the request is %s", t.Method, method)
	}
	if !slices.Contains(urls, t.URL) {
		return fault.FromSetting("--url", fmt.Errorf("the token is signed for %s, but this server knows the request as %s; sign that URL, or have the operator correct the server's URL",
			t.URL, strings.Join(urls, " or ")))
	}
	return nil
}

// Sign returns the Authorization header for one request. payload is nil when there is
// no body. A nonce distinguishes it from an identical request made in the same second.
func Sign(secretHex, method, url string, payload *Sum, more ...nostr.Tag) (string, error) {
	event := nostr.Event{
		Kind:      nostr.KindHTTPAuth,
		CreatedAt: nostr.Now(),
		Tags:      append(nostr.Tags{{"u", url}, {"method", method}, {"nonce", rand.Text()}}, more...),
	}
	if payload != nil {
		event.Tags = append(event.Tags, nostr.Tag{"payload", hex.EncodeToString(payload[:])})
	}
	if err := event.Sign(secretHex); err != nil {
		return "", err
	}
	data, err := json.Marshal(event)
	if err != nil {
		return "", err
	}
	return scheme + " " + base64.StdEncoding.EncodeToString(data), nil
}
