package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
)

// Credential is a token as someone pasted it. Only Token is required.
type Credential struct {
	// Token may have its scheme, and "Authorization:", before it.
	Token string `json:"token"`
	// Method and URL are those of the request. By default they are the token's.
	Method string `json:"method"`
	URL    string `json:"url"`
	// Proof is the request's DPoP header.
	Proof string `json:"proof"`
}

var (
	formCheck   = Check{ID: "form", Title: "The token is well formed"}
	timeCheck   = Check{ID: "time", Title: "Its date is good now"}
	acceptCheck = Check{ID: "accepted", Title: "Its date aside, this server accepts it"}
)

// reading is what a token says of itself.
type reading struct {
	header, method, url string
	// signed is a time at which its date was good.
	signed time.Time
	checks []Check
}

// ExamineToken says why this server would refuse a credential. The token is not
// spent, logged or repeated in the report.
func (d *Doctor) ExamineToken(ctx context.Context, c Credential) (*Report, error) {
	scheme, token := clean(c.Token)
	if token == "" {
		return nil, problem.New(http.StatusBadRequest, "Paste a NIP-98 token or a JWT.")
	}
	_, c.Proof = clean(c.Proof)
	read := d.read(scheme, token, c.Proof)
	if read.header != "" {
		verdict, err := d.rehearse(ctx, c, read)
		if err != nil {
			return nil, err
		}
		read.checks = append(read.checks, verdict)
	}
	const accepted = "This token would be accepted, unless it is a write's and has been used."
	return reportOn([]Finding{{Title: "Token", Checks: read.checks}}, accepted, accepted, "This token would be refused."), nil
}

// clean undoes what copying from a terminal or a browser's tools does to a header.
func clean(pasted string) (scheme, token string) {
	words := strings.Fields(strings.Trim(pasted, "\ufeff \t\r\n'\""))
	if len(words) > 0 && strings.HasSuffix(words[0], ":") {
		words = words[1:]
	}
	if len(words) > 1 && len(words[0]) <= len("Schnorr") {
		scheme, words = words[0], words[1:]
	}
	return scheme, strings.Join(words, "")
}

func (d *Doctor) read(scheme, token, proof string) reading {
	switch {
	case strings.HasPrefix(strings.ToLower(token), "nsec1"):
		return reading{checks: []Check{formCheck.with(Fail, "That is a secret key, not a token.", "Keep it private, and paste it nowhere.")}}
	case jose.LooksLikeJWT(token):
		return d.readJWT(scheme, token, proof)
	case strings.EqualFold(scheme, "Bearer") && !strings.HasPrefix(token, "ey"), strings.HasPrefix(token, "nostrpod_"):
		return reading{header: "Bearer " + token, signed: d.Now(), checks: []Check{formCheck.passed("An opaque Bearer token.")}}
	}
	event, err := nip98.Parse("Nostr " + token)
	if err != nil {
		return reading{checks: []Check{formCheck.with(Fail, sentence(err.Error()),
			`A NIP-98 token is the base64 of a signed event of kind 27235, with a "u" and a "method" tag.`)}}
	}
	checks := []Check{
		formCheck.passed(fmt.Sprintf("NIP-98, signed by %s for %s %s", event.Key.Npub(), event.Method, event.URL)),
		d.dated(event.Check(d.Now(), event.Method, event.URL), event.CreatedAt),
	}
	if event.Payload != nil {
		checks = append(checks, Check{"payload", "The body matches", Skip, fmt.Sprintf("The SHA-256 of the bytes sent must be %x.", *event.Payload), "", ""})
	}
	return reading{cmp.Or(scheme, "Nostr") + " " + token, event.Method, event.URL, event.CreatedAt, checks}
}

func (d *Doctor) readJWT(scheme, token, proof string) reading {
	jwt, err := jose.Parse(token)
	if err != nil {
		return reading{checks: []Check{formCheck.with(Fail, sentence(err.Error()), fmt.Sprintf("Sign the JWT with one of %v.", jose.Algorithms))}}
	}
	claims := &jwt.Claims
	read := reading{header: cmp.Or(scheme, "Bearer") + " " + token, signed: claims.IssuedAt.Time(), checks: []Check{
		formCheck.passed(fmt.Sprintf("A JWT in %s about %s, from %s", jwt.Header.Algorithm, cmp.Or(claims.WebID, claims.Subject, "nobody"), cmp.Or(claims.Issuer, "nobody"))),
		d.dated(claims.CheckTime(d.Now()), claims.IssuedAt.Time()),
	}}
	if read.checks[1].Status == Pass {
		read.signed = d.Now()
	}
	if claims.Confirmation == nil {
		return read
	}
	read.header = cmp.Or(scheme, "DPoP") + " " + token
	if given, err := jose.Parse(proof); err == nil {
		read.method, read.url = given.Claims.Method, given.Claims.URL
	} else if proof == "" {
		read.checks = append(read.checks, Check{"proof", "Its DPoP proof is good", Skip, "The token is bound to a key. Give the request's DPoP header to have that checked too.", "", ""})
	}
	return read
}

func (d *Doctor) dated(fault error, signed time.Time) Check {
	if fault == nil {
		return timeCheck.passed("")
	}
	cause, mend := split(fault.Error())
	if age := d.Now().Sub(signed).Round(time.Second); signed.Unix() != 0 && age > 0 {
		cause = fmt.Sprintf("It was signed %s ago. %s", age, cause)
	}
	return timeCheck.with(Fail, cause, mend)
}

func (d *Doctor) rehearse(ctx context.Context, c Credential, read reading) (Check, error) {
	target := d.ownURL(cmp.Or(strings.TrimSpace(c.URL), read.url))
	r, err := http.NewRequestWithContext(ctx, strings.ToUpper(cmp.Or(strings.TrimSpace(c.Method), read.method)), target, http.NoBody)
	if err != nil {
		return acceptCheck.with(Fail, "No request can have that method and URL.", "Give a method such as GET, and the request's whole URL."), nil
	}
	r.Header.Set("Authorization", read.header)
	if c.Proof != "" {
		r.Header.Set("DPoP", c.Proof)
	}
	// The body is unknown: it need be signed only if the method has one.
	if strings.HasPrefix(r.Method, "P") || slices.ContainsFunc(read.checks, func(c Check) bool { return c.ID == "payload" }) {
		r.ContentLength = -1
	}
	ids, err := d.Auth.Rehearse(r, target, read.signed)
	if refusal, ok := problem.From(err); ok {
		cause, mend := split(strings.TrimPrefix(refusal.Error(), "The credentials are refused: "))
		return acceptCheck.with(Fail, cause, mend), nil
	}
	return acceptCheck.passed("It proves " + strings.Join(ids, " and ")), err
}

// ownURL is what this server would call a request that was sent to address.
func (d *Doctor) ownURL(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return d.URL.String() + "/"
	}
	at := d.URL
	if d.Pods.Hosts(address) {
		at = origin.Of(u)
	}
	// A path is compared as it was sent, and net/url would re-encode some.
	if rest, ok := strings.CutPrefix(address, u.Scheme+"://"+u.Host+"/"); ok {
		rest, _, _ = strings.Cut(rest, "#")
		return at.String() + "/" + rest
	}
	return at.String() + "/" + strings.TrimPrefix(u.RequestURI(), "/")
}
