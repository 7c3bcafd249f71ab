package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/webid"
)

// SignUp makes a pod for the key.
func SignUp(ctx context.Context, server origin.Origin, secret Secret, name, invite string) (welcome account.Welcome, err error) {
	err = postJSON(ctx, server.String()+"/.pods", secret.NIP98(""), map[string]string{"name": name, "invite": invite}, &welcome)
	return welcome, err
}

// LogIn trades a password for a Bearer token.
func LogIn(ctx context.Context, server origin.Origin, email, password string) (string, error) {
	var answer struct {
		Token string `json:"access_token"`
	}
	err := postJSON(ctx, server.String()+"/idp/credentials", nil, map[string]string{"email": email, "password": password}, &answer)
	return answer.Token, err
}

// Resolve returns key's DID document as the server has it.
func Resolve(ctx context.Context, server origin.Origin, key didresolver.Key) (json.RawMessage, error) {
	body, _, err := Request{URL: server.String() + didresolver.Path + key.Hex() + ".json"}.call(ctx)
	if err == nil && !json.Valid(body) {
		return nil, errors.New(server.String() + " did not answer with a DID document")
	}
	return body, err
}

// Links asks the server which WebIDs key has. If also is not empty, the server checks that WebID too.
func Links(ctx context.Context, server origin.Origin, key didresolver.Key, also webid.ID) (report bridge.Report, err error) {
	body, _, err := Request{URL: server.String() + "/.links/" + key.Hex() + "?webid=" + url.QueryEscape(string(also))}.call(ctx)
	if err == nil && json.Unmarshal(body, &report) != nil {
		err = errors.New(server.String() + " did not answer as a nostrpod server does")
	}
	return report, err
}

// HasBacklink reports whether id's public profile names key's DID with owl:sameAs.
func HasBacklink(ctx context.Context, id webid.ID, key didresolver.Key) (bool, error) {
	body, mediaType, err := Request{URL: id.Document(), Header: http.Header{"Accept": {"text/turtle, application/ld+json;q=0.9, */*;q=0.1"}}}.call(ctx)
	if err != nil {
		return false, fmt.Errorf("read the profile %s: %w", id.Document(), err)
	}
	profile, err := webid.Parse(id, mediaType, body)
	if err != nil {
		return false, err
	}
	return profile.SameAs(key), profile.Err()
}

// Backlink is the Turtle statement by which a profile links to a key.
func Backlink(id webid.ID, key didresolver.Key) string {
	return fmt.Sprintf("<%s> <http://www.w3.org/2002/07/owl#sameAs> <%s> .", id, key.DID())
}

// AddBacklink patches id's profile, signed in as its owner.
func AddBacklink(ctx context.Context, id webid.ID, key didresolver.Key, owner Signer) error {
	patch := "@prefix solid: <http://www.w3.org/ns/solid/terms#> .\n" +
		"_:link a solid:InsertDeletePatch ; solid:inserts { " + Backlink(id, key) + " } .\n"
	_, _, err := Request{http.MethodPatch, id.Document(), http.Header{"Content-Type": {"text/n3"}}, strings.NewReader(patch), owner}.call(ctx)
	return err
}
