package idp

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

func readForm(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	body, err := jsonbody.Bytes(w, r)
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, problem.New(http.StatusBadRequest, "bad-form", "The body is not a URL-encoded form: %v.", err)
	}
	return form, nil
}

// repeatedParameter returns the name of a parameter that is given twice, which RFC 6749,
// 3.1 forbids. Only resource and audience may be repeated.
func repeatedParameter(values url.Values) string {
	for name, given := range values {
		if len(given) > 1 && name != "resource" && name != "audience" {
			return fmt.Sprintf("%.40s", name)
		}
	}
	return ""
}

func invalidRequest(reason string) error {
	return goidc.NewError(goidc.ErrorCodeInvalidRequest, reason)
}

// postAsGet redirects an app's POST to a GET with the same parameters. The browser then
// sends the session cookie, which it leaves out of a POST from another site.
func postAsGet(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodPost {
			next.ServeHTTP(w, r)
			return
		}
		form, err := readForm(w, r)
		if err != nil {
			problem.Write(w, r, err)
			return
		}
		http.Redirect(w, r, r.URL.Path+"?"+form.Encode(), http.StatusSeeOther)
	})
}

// oauthErrors answers refusals in the form of RFC 6749, 5.2, which is the one that clients read.
func oauthErrors(answer endpoint.Func) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := answer(w, r)
		if refusal, ok := problem.From(err); ok && refusal.Status == http.StatusBadRequest {
			err = invalidRequest(refusal.Error())
		}
		refusal, ok := errors.AsType[goidc.Error](err)
		if !ok {
			return err
		}
		status, code, reason := http.StatusBadRequest, refusal.Code, describe(refusal)
		switch {
		case code == goidc.ErrorCodeInvalidClient:
			status = http.StatusUnauthorized
			w.Header().Set("WWW-Authenticate", `Basic realm="clients"`)
		case aboutProof.MatchString(reason):
			code = "invalid_dpop_proof" // RFC 9449, 5. go-oidc has no such code.
		}
		jsonbody.Write(w, status, goidc.NewError(code, strings.Map(descriptionRune, reason)))
		return nil
	}
}

var aboutProof = regexp.MustCompile(`^(invalid DPoP proof|[a-z ]+: (a|the) DPoP proof)`)

// descriptionRune replaces the characters that RFC 6749, 5.2 forbids in an error_description.
func descriptionRune(r rune) rune {
	switch {
	case r == '"':
		return '\''
	case r < ' ' || r > '~' || r == '\\':
		return '?'
	}
	return r
}

// describe returns a refusal's description with the cause, which go-oidc leaves out.
func describe(refusal goidc.Error) string {
	cause := refusal.Unwrap()
	if inner, ok := errors.AsType[goidc.Error](cause); ok {
		return describe(inner)
	}
	if unknown, ok := errors.AsType[unknownClient](cause); ok {
		return unknown.Error()
	}
	if errors.Is(cause, goidc.ErrNotFound) {
		return "the code or refresh token is unknown, used, expired or revoked"
	}
	if cause == nil {
		return refusal.Description
	}
	return refusal.Description + ": " + cause.Error()
}
