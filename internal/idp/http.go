package idp

import (
	"errors"
	"net/http"
	"net/url"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/endpoint"
	"github.com/nostrpod/nostrpod/internal/jsonbody"
	"github.com/nostrpod/nostrpod/internal/problem"
)

func readForm(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	body, err := jsonbody.Bytes(w, r)
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, problem.New(http.StatusBadRequest, "The body is not a URL-encoded form: %v.", err)
	}
	return form, nil
}

// postAsGet serves an app that posts its request. The redirect also brings the
// session's cookie, which a POST from another site lacks.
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
		if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Status == http.StatusBadRequest {
			err = goidc.NewError(goidc.ErrorCodeInvalidRequest, refusal.Detail)
		}
		refusal, ok := errors.AsType[goidc.Error](err)
		if !ok {
			return err
		}
		if refusal.StatusCode() == http.StatusUnauthorized {
			w.Header().Set("WWW-Authenticate", `Basic realm="clients"`)
		}
		jsonbody.Write(w, refusal.StatusCode(), goidc.NewError(refusal.Code, describe(refusal)))
		return nil
	}
}

// describe adds the cause that go-oidc keeps to itself.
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
