//go:build drill

package drill

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func always(r servertest.Request) func() servertest.Request {
	return func() servertest.Request { return r }
}

func (c *cluster) oneConditionalWriteWins(t *testing.T) {
	key := testkit.NewKey(t)
	doc := c.front.SignUp(t, "racer", &key).Pod + "private/doc"
	condition := http.Header{"If-None-Match": {"*"}}
	for round := range 6 {
		// In every other round the body is large enough to be stored in S3.
		body := func(i int) string { return fmt.Sprintf("<%d %d>", round, i) + strings.Repeat(" ", round%2*200<<10) }
		winner, won := c.race(t, http.StatusPreconditionFailed, func(i int) servertest.Request {
			return servertest.Request{Method: http.MethodPut, URL: doc, Key: &key, Type: "text/plain", Body: body(i), Header: condition}
		})
		c.wantOnEveryNode(t, http.StatusOK, always(servertest.Request{URL: doc, Key: &key}), body(winner))
		condition = http.Header{"If-Match": {won.Header.Get("ETag")}}
	}
}

func (c *cluster) aWriteTokenIsSpent(t *testing.T) {
	key := testkit.NewKey(t)
	folder := c.front.SignUp(t, "spender", &key).Pod + "private/"
	for range 5 {
		post := servertest.Request{Method: http.MethodPost, URL: folder, Type: "text/plain", Body: "once",
			Auth: testkit.Must(nip98.Sign(key.Secret, http.MethodPost, folder, new(sha256.Sum256([]byte("once")))))}
		c.race(t, http.StatusUnauthorized, func(int) servertest.Request { return post })
		c.wantOnEveryNode(t, http.StatusUnauthorized, always(post))
	}
}

func (c *cluster) aWithdrawnRuleHolds(t *testing.T) {
	owner, guest := testkit.NewKey(t), testkit.NewKey(t)
	doc := c.front.SignUp(t, "sharer", &owner).Pod + "private/doc"
	c.front.Do(t, servertest.Request{Method: http.MethodPut, URL: doc, Key: &owner, Type: "text/plain"}).Want(http.StatusCreated)
	read := always(servertest.Request{URL: doc, Key: &guest})
	for range 10 {
		c.front.Do(t, servertest.Request{Method: http.MethodPut, URL: doc + ".acl", Key: &owner, Type: "text/turtle",
			Body: `@prefix acl: <http://www.w3.org/ns/auth/acl#>. <#r> a acl:Authorization; acl:accessTo <doc>; acl:mode acl:Read; acl:agent <` + guest.DID() + `>.`}).
			Want(http.StatusCreated)
		c.wantOnEveryNode(t, http.StatusOK, read)
		c.front.Do(t, servertest.Request{Method: http.MethodDelete, URL: doc + ".acl", Key: &owner}).Want(http.StatusNoContent)
		c.wantOnEveryNode(t, http.StatusForbidden, read)
	}
}

func (c *cluster) aLoginCrossesNodes(t *testing.T) {
	const form, callback, verifier = "application/x-www-form-urlencoded", "https://app.example/back", "a-verifier-of-at-least-forty-three-characters"
	key, holder := testkit.NewKey(t), josetest.NewHolder()
	welcome := c.front.SignUp(t, "visitor", &key)
	var app struct {
		ID string `json:"client_id"`
	}
	c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/idp/reg", Type: "application/json",
		Body: `{"redirect_uris": ["` + callback + `"], "token_endpoint_auth_method": "none"}`}).Want(http.StatusCreated).Decode(&app)

	var visited nodeRecorder
	signedIn := c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/idp/login/nostr", Key: &key}).Want(http.StatusNoContent)
	visited.record(signedIn.Header)
	cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
	browser := http.Header{"Cookie": {cookie}}
	// consent returns the app's request for tokens, with a new proof at each call.
	consent := func() func() servertest.Request {
		query := url.Values{
			"client_id": {app.ID}, "redirect_uri": {callback}, "response_type": {"code"}, "scope": {"openid webid"},
			"code_challenge": {jose.Hash([]byte(verifier))}, "code_challenge_method": {"S256"},
		}
		back := c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/idp/consent?" + query.Encode(), Header: browser,
			Type: form, Body: "account=visitor&answer=allow"}).Want(http.StatusSeeOther)
		visited.record(back.Header)
		body := url.Values{
			"grant_type": {"authorization_code"}, "client_id": {app.ID}, "redirect_uri": {callback}, "code_verifier": {verifier},
			"code": {testkit.Must(url.Parse(back.Header.Get("Location"))).Query().Get("code")},
		}
		return func() servertest.Request {
			return servertest.Request{Method: http.MethodPost, URL: "/idp/token", Type: form, Body: body.Encode(),
				Header: http.Header{"Dpop": {holder.Proof(http.MethodPost, publicURL+"/idp/token")}}}
		}
	}
	var tokens struct {
		Access string `json:"access_token"`
	}
	issued := c.front.Do(t, consent()()).Want(http.StatusOK)
	issued.Decode(&tokens)
	visited.record(issued.Header)
	visited.wantAll(t)

	private := welcome.Pod + "private/"
	read := func() servertest.Request {
		return servertest.Request{URL: private, Auth: "DPoP " + tokens.Access, Header: http.Header{"Dpop": {holder.Proof(http.MethodGet, private)}}}
	}
	c.wantOnEveryNode(t, http.StatusOK, read)
	c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.account/api/apps/remove", Header: browser, Body: `{"client": "` + app.ID + `"}`}).
		Want(http.StatusNoContent)
	c.wantOnEveryNode(t, http.StatusUnauthorized, read)

	redeem := consent()
	c.race(t, http.StatusBadRequest, func(int) servertest.Request { return redeem() })
	c.wantOnEveryNode(t, http.StatusBadRequest, redeem, "invalid_grant")

	account := always(servertest.Request{URL: "/.account/api/", Header: browser})
	c.wantOnEveryNode(t, http.StatusOK, account)
	c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/idp/login/end", Header: browser}).Want(http.StatusNoContent)
	c.wantOnEveryNode(t, http.StatusUnauthorized, account)
}
