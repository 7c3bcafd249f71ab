//go:build drill

package drill

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const jsonType = "application/json"

var accountLimits = []limit{
	{name: "an account keeps its newest 100 tokens and sessions", fixed: 100, flags: noRateLimit, refusal: "^401", setting: "--token-lifetime", try: func(x *limitTest) {
		oldest, tokens := x.SignUp(x, "alice", nil).Token, 1
		// Wait for the next second, because a token's age is stored in whole seconds.
		time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
		x.checkSize(func(n int) error {
			x.wantAccepted(concurrently(n-tokens, 2, func(int) error { return responseError(x.logIn()) }))
			tokens = n
			return x.readPrivate(request{Auth: "Bearer " + oldest})
		})
	}},
	{name: "--token-lifetime", lowered: "3s", flags: noRateLimit, refusal: "^401", try: func(x *limitTest) {
		x.SignUp(x, "alice", nil)
		x.checkTimeout(time.Second, func() error {
			token := accessToken(x.logIn())
			return x.untilRefused(func() error { return x.readPrivate(request{Auth: "Bearer " + token}) })
		})
	}},
	{name: "--app-token-lifetime", lowered: "3s", refusal: "^401.*expired", omitsFlag: true, try: func(x *limitTest) {
		script := x.addScript()
		x.checkTimeout(time.Second, func() error {
			token := accessToken(x.Do(x, script))
			return x.untilRefused(func() error { return x.readPrivate(request{Auth: "Bearer " + token}) })
		})
	}},
	{name: "--signups-per-hour", refusal: "^429", try: func(x *limitTest) {
		x.checkRate(x.limitValue, time.Hour, func() error { return x.signUpWith("") })
	}},
	{name: "--logins-per-minute", refusal: "^429", try: func(x *limitTest) {
		x.SignUp(x, "alice", nil)
		x.checkRate(x.limitValue, time.Minute, func() error { return responseError(x.logIn()) })
	}},
	{name: "password attempts on one account", fixed: 10, refusal: "^429", setting: "--logins-per-minute", try: func(x *limitTest) {
		x.SignUp(x, "alice", nil)
		host := byte(2)
		x.checkRate(x.limitValue, time.Minute, func() error {
			host++
			x.Client = clientAt(host)
			return responseError(x.logIn())
		})
	}},
	{name: "A password has 6 to 1,024 characters", fixed: 1024, refusal: "^400.*6 to 1024 characters", try: func(x *limitTest) {
		ofLength := func(n int) error {
			return x.signUpWith(fmt.Sprintf(`"email": "%d@example.org", "password": "%s"`, n, strings.Repeat("é", n)))
		}
		x.checkSize(ofLength)
		x.wantAccepted(ofLength(6))
		x.wantRefused(ofLength(5))
	}},
	{name: "Up to 20 more keys for the profile", fixed: 20, refusal: "^400.*at most 20 keys", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			var keys []any
			for _, tag := range x.keyTags(n) {
				keys = append(keys, tag[1])
			}
			return x.signUpWith(`"keys": ` + encode(keys...))
		})
	}},
	{name: "A pod's name is a DNS label", fixed: 63, refusal: "^400.*63", try: func(x *limitTest) {
		x.checkSize(func(n int) error { return x.signUpWith(`"name": "` + strings.Repeat("a", n) + `"`) })
	}},
	{name: "up to 50 scripts", fixed: 50, refusal: "^409.*50 scripts", try: func(x *limitTest) {
		x.checkCount(func(int) error {
			return responseError(x.asAlice(http.MethodPost, "/.account/api/scripts", jsonType, "{}"))
		})
	}},
	{name: "one request per account at a time", fixed: 1, refusal: "^429", try: func(x *limitTest) {
		// The archive is larger than the kernel's socket buffers, so the first export
		// stays in progress.
		noise := make([]byte, 16<<20)
		_, _ = rand.Read(noise) // It never fails.
		x.wantAccepted(x.put("noise", plain, string(noise)))
		token := testkit.Must(nip98.Sign(x.key.Secret, http.MethodGet, x.URL+"/.account/api/export", nil))
		x.checkCount(func(int) error {
			return x.dialRaw(x.Addr, "GET /.account/api/export HTTP/1.1\r\nHost: x\r\nAuthorization: "+token+"\r\n\r\n").answer()
		})
	}},
	{name: "up to 100 keys or WebIDs", fixed: 100, refusal: "^400.*100", try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			return responseError(x.asAlice(http.MethodPost, "/.account/api/sharing", jsonType,
				`{"path": "/private/", "audience": "people", "people": [`+numbered(n, `{"id": "`+x.URL+`/friend%d/profile/card#me"}`, ",")+`]}`))
		})
	}},
}

// signUpWith signs up a fresh key, with these members in the JSON body.
func (x *limitTest) signUpWith(members string) error {
	return responseError(x.Do(x, request{Method: http.MethodPost, URL: "/.pods", Type: jsonType, Body: "{" + members + "}", Key: new(testkit.NewKey(x))}))
}

func (x *limitTest) logIn() servertest.Response {
	return x.Do(x, request{Method: http.MethodPost, URL: "/idp/credentials", Type: jsonType, Body: `{"email": "alice@example.org", "password": "secret"}`})
}

func (x *limitTest) readPrivate(credentials request) error {
	credentials.URL = "/alice/private/"
	return responseError(x.Do(x, credentials))
}

// addScript gives alice a script, and returns the script's request for a token.
func (x *limitTest) addScript() request {
	var script struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	x.asAlice(http.MethodPost, "/.account/api/scripts", jsonType, "{}").Want(http.StatusOK).Decode(&script)
	return request{
		Method: http.MethodPost, URL: "/idp/token", Type: "application/x-www-form-urlencoded", Body: "grant_type=client_credentials&scope=webid",
		Auth: "Basic " + base64.StdEncoding.EncodeToString([]byte(script.ID+":"+script.Secret)),
	}
}

func accessToken(response servertest.Response) string {
	var issued struct {
		Token string `json:"access_token"`
	}
	response.Want(http.StatusOK).Decode(&issued)
	return issued.Token
}
