package bridge

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// maxReason bounds the error description. It may quote the client's input, and
// proxies refuse long headers.
const maxReason = 600

// Challenge adds the ways to sign in to the header of a 401 response for url.
func (a *Authenticator) Challenge(header http.Header, url string) {
	header.Set("WWW-Authenticate", a.challenges("", url, nil))
}

// challenges returns the value of WWW-Authenticate. The scheme that failed comes
// first and carries the reason. All schemes share one header line, because many
// clients read only the first line.
func (a *Authenticator) challenges(failed Scheme, url string, reason error) string {
	var names []string
	for _, scheme := range a.options.Schemes {
		if !slices.Contains(names, scheme.httpName()) {
			names = append(names, scheme.httpName())
		}
	}
	if i := slices.Index(names, failed.httpName()); i > 0 && failed != "" {
		names = slices.Insert(slices.Delete(names, i, i+1), 0, failed.httpName())
	}
	origins := a.audiences(url)
	for i, name := range names {
		names[i] = fmt.Sprintf(`%s realm="%s/"`, name, origins[len(origins)-1])
		switch {
		case name == SolidOIDC.httpName():
			names[i] += fmt.Sprintf(`, algs="%s"`, strings.Trim(fmt.Sprint(jose.Algorithms), "[]"))
		case name == Bearer.httpName() && a.options.Issuer != nil && slices.Contains(a.options.Schemes, Bearer):
			names[i] += fmt.Sprintf(`, as_uri="%s"`, a.options.URL)
		}
		if i == 0 && reason != nil {
			code := "invalid_token"
			if errors.As(reason, new(badProof)) {
				code = "invalid_dpop_proof"
			}
			names[i] += fmt.Sprintf(`, error="%s", error_description="%s"`, code, sanitizeDescription(reason.Error()))
		}
	}
	return strings.Join(names, ", ")
}

// sanitizeDescription cuts text to maxReason, and replaces the characters that RFC
// 6750, 3 forbids in error_description.
func sanitizeDescription(text string) string {
	text = strings.Map(func(c rune) rune {
		switch {
		case c == '"':
			return '\''
		case c == '\\' || c < ' ' || c > '~':
			return '?'
		}
		return c
	}, text)
	return text[:min(len(text), maxReason)]
}
