package web

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// maxFormBytes is how much of a body is searched. No route takes a larger form.
const maxFormBytes = 64 << 10

var (
	// secretKey matches an nsec or an ncryptsec, as assets/secrets.js does. The prefix alone
	// could be part of a name, so some of the key must follow it.
	secretKey = regexp.MustCompile(`(?i)(nsec|ncryptsec)1[a-z0-9]{16}`)

	// typedFields are the fields of the pages' forms that a person types into, but for passwords.
	// The doctor's token is left out too, since its report explains a secret key without quoting it.
	typedFields = []string{"bunker", "email", "folder", "invite", "key", "method", "name", "people", "proof", "q", "quota", "reason", "relay", "url"}

	errSecretKey = problem.New(http.StatusBadRequest, "secret-key-sent",
		"That holds a secret key, so it was not used or kept. Never paste a secret key into a site. Your public key begins npub1.")
)

// RefuseSecretKeys keeps a secret key that got past a page's own checks from being stored or
// quoted in an answer. It returns an error for one in the query. For one in a posted form, it
// makes reading the body fail.
func RefuseSecretKeys(r *http.Request) error {
	if holdsSecretKey(r.URL.Query()) {
		return errSecretKey
	}
	// A deletion stores nothing, and must work for a pod that was named after a secret key.
	if r.Method == http.MethodPost && !strings.HasSuffix(r.URL.Path, "/delete") {
		r.Body = &checkedForm{ReadCloser: r.Body}
	}
	return nil
}

func holdsSecretKey(fields url.Values) bool {
	for name, values := range fields {
		if !slices.ContainsFunc(typedFields, func(typed string) bool { return strings.EqualFold(typed, name) }) {
			continue
		}
		for _, value := range values {
			unescaped, _ := url.PathUnescape(value) // Text with a bad escape is searched as it is.
			if secretKey.MatchString(value) || secretKey.MatchString(unescaped) {
				return true
			}
		}
	}
	return false
}

// checkedForm is a body that ends in errSecretKey if it held one. It reads nothing ahead, so
// that a handler can still refuse a request before its body arrives.
type checkedForm struct {
	io.ReadCloser
	read []byte
}

func (f *checkedForm) Read(p []byte) (int, error) {
	n, err := f.ReadCloser.Read(p)
	f.read = append(f.read, p[:min(n, maxFormBytes-len(f.read))]...)
	if errors.Is(err, io.EOF) && holdsSecretKey(fieldsOf(f.read)) {
		return n, errSecretKey
	}
	return n, err
}

// fieldsOf reads a JSON object, whose members stay JSON, or else a URL-encoded form.
func fieldsOf(body []byte) url.Values {
	var members map[string]json.RawMessage
	if json.Unmarshal(bytes.TrimLeft(body, "\ufeff"), &members) != nil {
		fields, _ := url.ParseQuery(string(body)) // The fields that can be parsed are returned.
		return fields
	}
	fields := url.Values{}
	for name, value := range members {
		fields.Set(name, string(value))
	}
	return fields
}
