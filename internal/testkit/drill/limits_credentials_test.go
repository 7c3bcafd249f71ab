//go:build drill

package drill

import (
	"encoding/base64"
	"net/http"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// A JWT's dates are whole seconds, but the server's clock has fractions. A date in the
// past can therefore count as up to a second older than it says.
var credentialLimits = []limit{
	{name: "`created_at` is within 60 seconds of the server's clock", fixed: 60, refusal: "^401.*clock", try: func(x *limitTest) {
		x.signUp()
		x.checkClockSkew(x.limitValue, func(date nostr.Timestamp) error {
			return x.readPrivate(request{Auth: x.nostrToken(27235, date, nostr.Tag{"u", x.URL + "/alice/private/"}, nostr.Tag{"method", "GET"})})
		})
	}},
	{name: "a `created_at` at most 60 seconds ahead", fixed: 60, refusal: "^401.*clock", try: func(x *limitTest) {
		x.signUp()
		x.checkDateLimit(x.limitValue, func(now nostr.Timestamp, n int) error {
			token := x.nostrToken(24242, now+nostr.Timestamp(n), nostr.Tag{"t", "list"}, nostr.Tag{"expiration", "9999999999"})
			return responseError(x.Do(x, request{URL: "/list/" + x.key.Hex(), Auth: token}))
		})
	}},
	{name: "within two minutes of the server's clock", fixed: 120, refusal: "^401.*DPoP proof", try: func(x *limitTest) {
		holder, script := josetest.NewHolder(), x.addScript()
		script.Header = http.Header{"Dpop": {holder.Proof(http.MethodPost, x.URL+script.URL)}}
		token := accessToken(x.Do(x, script))
		x.checkClockSkew(x.limitValue-1, func(date nostr.Timestamp) error {
			proof := holder.Proof(http.MethodGet, x.URL+"/alice/private/", func(_ *jose.Header, c *jose.Claims) { c.IssuedAt = jose.DateOf(date.Time()) })
			return x.readPrivate(request{Auth: "DPoP " + token, Header: http.Header{"Dpop": {proof}}})
		})
	}},
	{name: "`iat` is at most 10 minutes old", fixed: 600 + 60, refusal: "^401.*10m", try: func(x *limitTest) {
		x.checkDateLimit(x.limitValue-1, func(now nostr.Timestamp, n int) error {
			return x.selfSigned((now - nostr.Timestamp(n)).Time(), time.Hour)
		})
	}},
	{name: "`exp` at most an hour after it", fixed: 3600, refusal: "^401.*1h", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.selfSigned(time.Now(), time.Duration(n)*time.Second) })
	}},
}

// checkClockSkew checks the limit for dates in the future, and the limit behind for dates
// in the past.
func (x *limitTest) checkClockSkew(behind int, try func(date nostr.Timestamp) error) {
	x.Helper()
	x.checkDateLimit(x.limitValue, func(now nostr.Timestamp, n int) error { return try(now + nostr.Timestamp(n)) })
	x.checkDateLimit(behind, func(now nostr.Timestamp, n int) error { return try(now - nostr.Timestamp(n)) })
}

func (x *limitTest) nostrToken(kind int, date nostr.Timestamp, tags ...nostr.Tag) string {
	return "Nostr " + base64.StdEncoding.EncodeToString([]byte(x.key.Sign(x, nostr.Event{Kind: kind, CreatedAt: date, Tags: tags}).String()))
}

func (x *limitTest) selfSigned(issued time.Time, lifetime time.Duration) error {
	x.signUp()
	id := x.URL + "/alice/profile/card#me"
	token := testkit.Must(jose.Sign(x.key.ECDSA(), jose.Header{KeyID: "#nostr-key-1"}, jose.Claims{
		Subject: id, Issuer: id, ClientID: id, Audience: []string{x.URL}, IssuedAt: jose.DateOf(issued), Expires: jose.DateOf(issued.Add(lifetime)),
	}))
	return x.readPrivate(request{Auth: "Bearer " + token})
}
