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

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
)

// Credential is a token as someone pasted it. Only Token is required.
type Credential struct {
	// Token may begin with "Authorization:" and its scheme.
	Token string `json:"token"`
	// Method and URL are those of the request. By default they are the token's.
	Method string `json:"method"`
	URL    string `json:"url"`
	// Proof is the request's DPoP header.
	Proof string `json:"proof"`
}

var (
	formCheck    = Check{ID: "form", Title: "The token is well formed"}
	timeCheck    = Check{ID: "time", Title: "Its date is good now"}
	payloadCheck = Check{ID: "payload", Title: "The body matches"}
	proofCheck   = Check{ID: "proof", Title: "Its DPoP proof is good"}
	acceptCheck  = Check{ID: "accepted", Title: "Its date aside, this server accepts it"}
)

// parsedToken is what can be learnt from a token alone. header is the Authorization header
// that would carry it, or "" if it is malformed.
type parsedToken struct {
	header, method, url string
	// validAt is a time at which the token was valid, so that the rest can be checked even if
	// it has expired.
	validAt time.Time
	checks  []Check
}

// ExamineToken says why this server would refuse a credential. The token is not
// spent, logged or repeated in the report.
func (d *Doctor) ExamineToken(ctx context.Context, c Credential) (*Report, error) {
	scheme, token := splitPasted(c.Token)
	if token == "" {
		return nil, fault.New(fault.Invalid, "token-required", "Paste a NIP-98 token or a JWT.")
	}
	_, c.Proof = splitPasted(c.Proof)
	parsed := d.parseToken(scheme, token, c.Proof)
	if parsed.header != "" {
		verdict, err := d.rehearse(ctx, c, parsed)
		if err != nil {
			return nil, err
		}
		parsed.checks = append(parsed.checks, verdict)
	}
	const accepted = "This token would be accepted, unless it is a write's and has been used."
	return newReport([]Finding{{Title: "Token", Checks: parsed.checks}}, accepted, accepted, "This token would be refused."), nil
}

// splitPasted removes the quotes, header name and line breaks that come with a header copied
// from a terminal or a browser's tools.
func splitPasted(pasted string) (scheme, token string) {
	words := strings.Fields(strings.Trim(pasted, "\ufeff \t\r\n'\""))
	if len(words) > 0 && strings.HasSuffix(words[0], ":") {
		words = words[1:]
	}
	if len(words) > 1 && len(words[0]) <= len("Schnorr") {
		scheme, words = words[0], words[1:]
	}
	return scheme, strings.Join(words, "")
}

func (d *Doctor) parseToken(scheme, token, proof string) parsedToken {
	switch {
	case strings.HasPrefix(strings.ToLower(token), "nsec1"):
		return parsedToken{checks: []Check{formCheck.with(Fail, "That is a secret key, not a token.", "Keep it private, and paste it nowhere.")}}
	case jose.LooksLikeJWT(token):
		return d.parseJWT(scheme, token, proof)
	case strings.EqualFold(scheme, "Bearer") && !strings.HasPrefix(token, "ey"), strings.HasPrefix(token, "nostrpod_"):
		return parsedToken{header: "Bearer " + token, validAt: d.Now(), checks: []Check{formCheck.passed("An opaque Bearer token.")}}
	}
	event, err := nip98.Parse("Nostr " + token)
	if err != nil {
		return parsedToken{checks: []Check{formCheck.with(Fail, sentence(err.Error()),
			`A NIP-98 token is the base64 of a signed event of kind 27235, with a "u" and a "method" tag.`)}}
	}
	checks := []Check{
		formCheck.passed(fmt.Sprintf("NIP-98, signed by %s for %s %s", event.Key.Npub(), event.Method, event.URL)),
		d.checkDate(event.Check(d.Now(), event.Method, event.URL), event.CreatedAt),
	}
	if event.Payload != nil {
		checks = append(checks, payloadCheck.with(Skip, fmt.Sprintf("The SHA-256 of the bytes sent must be %x.", *event.Payload), ""))
	}
	return parsedToken{cmp.Or(scheme, "Nostr") + " " + token, event.Method, event.URL, event.CreatedAt, checks}
}

func (d *Doctor) parseJWT(scheme, token, proof string) parsedToken {
	jwt, err := jose.Parse(token)
	if err != nil {
		return parsedToken{checks: []Check{formCheck.with(Fail, sentence(err.Error()), fmt.Sprintf("Sign the JWT with one of %v.", jose.Algorithms))}}
	}
	claims := &jwt.Claims
	parsed := parsedToken{header: cmp.Or(scheme, "Bearer") + " " + token, validAt: claims.IssuedAt.Time(), checks: []Check{
		formCheck.passed(fmt.Sprintf("A JWT in %s about %s, from %s", jwt.Header.Algorithm, cmp.Or(claims.WebID, claims.Subject, "nobody"), cmp.Or(claims.Issuer, "nobody"))),
		d.checkDate(claims.CheckTime(d.Now()), claims.IssuedAt.Time()),
	}}
	if parsed.checks[1].Status == Pass {
		parsed.validAt = d.Now()
	}
	if claims.Confirmation == nil {
		return parsed
	}
	parsed.header = cmp.Or(scheme, "DPoP") + " " + token
	if given, err := jose.Parse(proof); err == nil {
		parsed.method, parsed.url = given.Claims.Method, given.Claims.URL
	} else if proof == "" {
		parsed.checks = append(parsed.checks, proofCheck.with(Skip, "The token is bound to a key. Give the request's DPoP header to have that checked too.", ""))
	}
	return parsed
}

// checkDate turns the error from checking a token's date, which may be nil, into a Check.
func (d *Doctor) checkDate(err error, signed time.Time) Check {
	if err == nil {
		return timeCheck.passed("")
	}
	cause, mend := splitAdvice(err.Error())
	if age := d.Now().Sub(signed).Round(time.Second); signed.Unix() != 0 && age > 0 {
		cause = fmt.Sprintf("It was signed %s ago. %s", age, cause)
	}
	return timeCheck.with(Fail, cause, mend)
}

// rehearse has the bridge authenticate a request with the token, without spending the token.
func (d *Doctor) rehearse(ctx context.Context, c Credential, parsed parsedToken) (Check, error) {
	target := d.ownURL(cmp.Or(strings.TrimSpace(c.URL), parsed.url))
	r, err := http.NewRequestWithContext(ctx, strings.ToUpper(cmp.Or(strings.TrimSpace(c.Method), parsed.method)), target, http.NoBody)
	if err != nil {
		return acceptCheck.with(Fail, "No request can have that method and URL.", "Give a method such as GET, and the request's whole URL."), nil
	}
	r.Header.Set("Authorization", parsed.header)
	if c.Proof != "" {
		r.Header.Set("DPoP", c.Proof)
	}
	// The body is unknown. Pretend that there is one for POST, PUT and PATCH, or if the token
	// signs one, so that the rules for signing a body apply.
	if strings.HasPrefix(r.Method, "P") || slices.ContainsFunc(parsed.checks, func(c Check) bool { return c.ID == payloadCheck.ID }) {
		r.ContentLength = -1
	}
	ids, err := d.Auth.Rehearse(r, target, parsed.validAt)
	if refusal, ok := problem.From(err); ok {
		// The report is also for the operator, so it names the flag behind the refusal.
		reason := fault.Sentence(strings.TrimSuffix(refusal.Detail, "."), refusal.Setting)
		if refusal.Status == http.StatusServiceUnavailable {
			return acceptCheck.unchecked(reason), nil
		}
		cause, mend := splitAdvice(strings.TrimPrefix(reason, "The credentials are refused: "))
		return acceptCheck.with(Fail, cause, mend), nil
	}
	return acceptCheck.passed("It proves " + strings.Join(ids, " and ")), err
}

// ownURL returns the URL by which this server would know a request that was sent to address.
func (d *Doctor) ownURL(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return d.URL.String() + "/"
	}
	at := d.URL
	if d.Pods.Hosts(address) {
		at = origin.Of(u)
	}
	// Keep the path as it was typed. Signatures cover it exactly, and net/url would encode
	// some paths differently.
	if rest, ok := strings.CutPrefix(address, u.Scheme+"://"+u.Host+"/"); ok {
		rest, _, _ = strings.Cut(rest, "#")
		return at.String() + "/" + rest
	}
	return at.String() + "/" + strings.TrimPrefix(u.RequestURI(), "/")
}
