// Package jsonbody reads and writes the small JSON bodies of the server's own routes.
package jsonbody

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

const maxBytes = 64 << 10

// Read decodes r's body into the struct that target points to, and refuses
// members that it has no field for. An empty body leaves it as it is.
func Read(w http.ResponseWriter, r *http.Request, target any) error {
	body, err := Bytes(w, r)
	if err != nil || len(body) == 0 {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(target)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return problem.New(http.StatusBadRequest, "bad-json", "%q cannot be a JSON %s.", wrong.Field, wrong.Value)
	} else if ok {
		return problem.New(http.StatusBadRequest, "bad-json", "The body must be a JSON object, not a JSON %s.", wrong.Value)
	}
	if err != nil {
		return problem.New(http.StatusBadRequest, "bad-json", "The body is not the JSON expected: %s.", strings.TrimPrefix(err.Error(), "json: "))
	}
	if decoder.InputOffset() < int64(len(body)) {
		return problem.New(http.StatusBadRequest, "bad-json", "The body goes on after its JSON object, at byte %d.", decoder.InputOffset())
	}
	return nil
}

// Bytes reads r's body to its end, and drops a byte-order mark and outer spaces.
func Bytes(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBytes+1))
	if err == nil && len(body) <= maxBytes {
		// The body is complete. A read deadline that expired later would cancel the request's context.
		_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	}
	if refusal, ok := problem.From(err); ok {
		return nil, refusal
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, problem.New(http.StatusRequestTimeout, "body-timeout", "The body did not arrive in time. Send the request again.").
			WithSetting("--transfer-stall")
	case err != nil:
		return nil, problem.New(http.StatusBadRequest, "body-cut-off", "The body was cut off. Send the request again.")
	case len(body) > maxBytes:
		return nil, problem.New(http.StatusRequestEntityTooLarge, "body-too-large", "The body is over %s. Send a smaller one.", bytesize.Readable(maxBytes))
	case !utf8.Valid(body) || bytes.IndexByte(body, 0) >= 0:
		// The decoder would silently replace bad bytes with U+FFFD, even in a password.
		return nil, problem.New(http.StatusBadRequest, "body-not-utf8", "The body is not UTF-8. Save it as UTF-8 and send it again.")
	}
	return bytes.TrimSpace(bytes.TrimLeft(body, "\ufeff")), nil
}

// Write sends value as JSON, and forbids caching it.
func Write(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // This fails only if the client has gone.
}
