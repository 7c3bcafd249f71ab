package jose

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Skew is how far another machine's clock may be from ours.
const Skew = time.Minute

// CheckTime wraps these errors, and adds the dates.
var (
	ErrExpired     = errors.New("the JWT expired")
	ErrNotYetValid = errors.New("the JWT is not valid")
)

// Claims are the members of a JWT's payload that this server reads or writes.
type Claims struct {
	Issuer    string   `json:"iss,omitempty"`
	Subject   string   `json:"sub,omitempty"`
	Audience  Audience `json:"aud,omitempty"`
	IssuedAt  Date     `json:"iat,omitempty"`
	NotBefore Date     `json:"nbf,omitempty"`
	Expires   Date     `json:"exp,omitempty"`
	ID        string   `json:"jti,omitempty"`
	ClientID  string   `json:"client_id,omitempty"`
	// Confirmation binds the token to a key, which the client must prove that it holds.
	Confirmation *Confirmation `json:"cnf,omitempty"`

	// These come from Solid-OIDC.
	WebID           string `json:"webid,omitempty"`
	AuthorizedParty string `json:"azp,omitempty"`

	// These occur in a DPoP proof.
	Method    string `json:"htm,omitempty"`
	URL       string `json:"htu,omitempty"`
	TokenHash string `json:"ath,omitempty"`

	// In a token that this server issued, these name the sign-in or the profile key
	// that the token depends on.
	Grant string `json:"grant_id,omitempty"`
	Key   string `json:"key_id,omitempty"`
	// KeyFingerprint and KeyVersion say which key had that id, and at which version of
	// the server's profiles.
	KeyFingerprint string `json:"key_fingerprint,omitempty"`
	KeyVersion     int64  `json:"key_version,omitempty"`
	// SubjectIssuer issued the credential that a token of ours was exchanged for.
	SubjectIssuer string `json:"subject_iss,omitempty"`
}

// Confirmation names a key by its thumbprint (RFC 9449, 6.1).
type Confirmation struct {
	Thumbprint string `json:"jkt"`
}

func (c *Claims) decode(data []byte) error {
	return decodeMembers(data, map[string]any{
		"iss": &c.Issuer, "sub": &c.Subject, "aud": &c.Audience, "iat": &c.IssuedAt, "nbf": &c.NotBefore,
		"exp": &c.Expires, "jti": &c.ID, "client_id": &c.ClientID, "cnf": &c.Confirmation,
		"webid": &c.WebID, "azp": &c.AuthorizedParty, "htm": &c.Method, "htu": &c.URL, "ath": &c.TokenHash,
		"grant_id": &c.Grant, "key_id": &c.Key, "key_fingerprint": &c.KeyFingerprint, "key_version": &c.KeyVersion, "subject_iss": &c.SubjectIssuer,
	})
}

// CheckTime requires iat and exp, and that now lies between them.
func (c *Claims) CheckTime(now time.Time) error {
	switch start := max(c.IssuedAt, c.NotBefore); {
	case c.IssuedAt == 0 || c.Expires == 0:
		return errors.New(`the JWT needs "iat" and "exp"`)
	case !now.Before(c.Expires.Time().Add(Skew)):
		return fmt.Errorf("%w at %d and the server's clock says %d; get a new one", ErrExpired, c.Expires, now.Unix())
	case start.Time().After(now.Add(Skew)):
		return fmt.Errorf("%w before %d and the server's clock says %d; set your clock", ErrNotYetValid, start, now.Unix())
	}
	return nil
}

// Date is a time in seconds since 1970. Zero means absent.
type Date int64

// DateOf drops the fraction of a second.
func DateOf(t time.Time) Date { return Date(t.Unix()) }

// Time converts d.
func (d Date) Time() time.Time { return time.Unix(int64(d), 0) }

// UnmarshalJSON takes a number, fractions included, and never a string.
func (d *Date) UnmarshalJSON(data []byte) error {
	const noOverflow = 1 << 40
	var seconds float64
	if err := json.Unmarshal(data, &seconds); err != nil {
		return err
	}
	*d = Date(min(max(seconds, -noOverflow), noOverflow))
	return nil
}

// Audience is whom a token is meant for.
type Audience []string

// UnmarshalJSON takes one string or a list.
func (a *Audience) UnmarshalJSON(data []byte) error {
	var one string
	if json.Unmarshal(data, &one) == nil {
		*a = Audience{one}
		return nil
	}
	return json.Unmarshal(data, (*[]string)(a))
}
