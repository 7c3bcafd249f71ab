package client

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	callTimeout = 30 * time.Second
	maxAnswer   = 4 << 20
	jwtLifetime = 5 * time.Minute
)

// httpClient follows no redirect, since a signature is for one URL.
var httpClient = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// Signer returns the Authorization header for r. payload is nil without a body.
type Signer func(r *http.Request, payload *nip98.Sum) (string, error)

// NIP98 signs each request as a Nostr event. If hint is not empty, it names a WebID for
// the server to check.
func (s Secret) NIP98(hint webid.ID) Signer {
	return func(r *http.Request, payload *nip98.Sum) (string, error) {
		var tags nostr.Tags
		if hint != "" {
			tags = append(tags, nostr.Tag{"webid", string(hint)})
		}
		return nip98.Sign(s.hex(), r.Method, origin.Of(r.URL).String()+r.URL.RequestURI(), payload, tags...)
	}
}

// LWSCID signs each request with a short-lived ES256K JWT for id. kid names the key's
// entry in id's profile.
func (s Secret) LWSCID(id webid.ID, kid string) Signer {
	if !strings.Contains(kid, "://") {
		kid = id.Document() + "#" + strings.TrimPrefix(kid, "#")
	}
	return func(r *http.Request, _ *nip98.Sum) (string, error) {
		now := time.Now()
		token, err := jose.Sign(s.key.ToECDSA(), jose.Header{Type: "JWT", KeyID: kid}, jose.Claims{
			Subject: string(id), Issuer: string(id), ClientID: string(id), Audience: jose.Audience{origin.Of(r.URL).String()},
			IssuedAt: jose.DateOf(now), Expires: jose.DateOf(now.Add(jwtLifetime)),
		})
		return "Bearer " + token, err
	}
}

// Bearer sends a token as it is.
func Bearer(token string) Signer {
	return func(*http.Request, *nip98.Sum) (string, error) { return "Bearer " + token, nil }
}

// Request is an HTTP request to be signed.
type Request struct {
	Method, URL string
	Header      http.Header
	// Body, unless nil, is read twice: to hash it and to send it.
	Body io.ReadSeeker
	// Signer is nil for an anonymous request.
	Signer Signer
}

// Send returns the response, whatever its status.
func (r Request) Send(ctx context.Context) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, r.Method, r.URL, nil)
	if err != nil || request.URL.Host == "" {
		return nil, fmt.Errorf("cannot send %s to %q; give a URL such as https://example.org/name/", r.Method, r.URL)
	}
	if r.Header != nil {
		request.Header = r.Header.Clone()
	}
	var payload *nip98.Sum
	if r.Body != nil {
		hash := sha256.New()
		if request.ContentLength, err = io.Copy(hash, r.Body); err != nil {
			return nil, err
		}
		if _, err := r.Body.Seek(0, io.SeekStart); err != nil {
			return nil, err
		}
		if request.ContentLength > 0 {
			payload, request.Body = (*nip98.Sum)(hash.Sum(nil)), io.NopCloser(r.Body)
		}
	}
	if r.Signer != nil {
		header, err := r.Signer(request, payload)
		if err != nil {
			return nil, err
		}
		request.Header.Set("Authorization", header)
	}
	return httpClient.Do(request)
}

// call sends a small request, and returns the body and type of a success.
func (r Request) call(ctx context.Context) (body []byte, mediaType string, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err := r.Send(ctx)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return nil, "", RefusalOf(response)
	}
	body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	return body, response.Header.Get("Content-Type"), err
}

func postJSON(ctx context.Context, url string, signer Signer, payload, answer any) error {
	body, err := json.Marshal(payload)
	if err != nil {
		return err
	}
	request := Request{http.MethodPost, url, http.Header{"Content-Type": {"application/json"}}, bytes.NewReader(body), signer}
	if body, _, err = request.call(ctx); err != nil {
		return err
	}
	if answer != nil && json.Unmarshal(body, answer) != nil {
		return errors.New(url + " did not answer as a nostrpod server does")
	}
	return nil
}

// Refusal is an answer other than success.
type Refusal struct {
	Status int
	// Code is what a caller branches on. It is empty unless the answer was a problem document.
	Code fault.Code
	// Setting is the server's flag with which its operator can change the outcome, if there is one.
	Detail, Setting, Location string
}

// RefusalOf reads the reason in a response's body.
func RefusalOf(response *http.Response) *Refusal {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10)) // What was read is all the reason there is.
	var document problem.Error
	if json.Unmarshal(body, &document) != nil || document.Detail == "" {
		document.Detail = string(body[:min(len(body), 300)])
	}
	r := &Refusal{
		Status: response.StatusCode, Code: document.Code, Detail: Printable(strings.TrimSpace(document.Detail)),
		Setting: Printable(document.Setting), Location: Printable(response.Header.Get("Location")),
	}
	if r.Status/100 == 3 {
		r.Detail = "it has moved to " + r.Location
	}
	return r
}

func (r *Refusal) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("%d %s: %s", r.Status, http.StatusText(r.Status), fault.Sentence(r.Detail, r.Setting)), ": ")
}

// Printable replaces control characters, so that another host's text cannot send commands to the terminal.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsControl(c) {
			return ' '
		}
		return c
	}, text)
}
