package signin

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/web"
)

const (
	nip97Path                    = "/.well-known/nostr/nip97"
	challengeCookie   web.Cookie = "nip97"
	challengeLifetime            = 5 * time.Minute
)

// Challenges remembers who answered a NIP-97 challenge.
type Challenges interface {
	AnswerChallenge(ctx context.Context, challenge string, key didresolver.Key, expires time.Time) (first bool, err error)
	// CollectAnswer returns the key once, and otherwise nil.
	CollectAnswer(ctx context.Context, challenge string) (*didresolver.Key, error)
}

var (
	challengeForm   = regexp.MustCompile(`^([0-9]{1,12})\.[\w-]{43}$`)
	errOldChallenge = problem.New(http.StatusGone, "challenge-expired", "The code has run out or has been used. Ask the page for a new one.")
)

// challengeOf derives the challenge from a hash of the browser's cookie, so that someone
// who sees the QR code cannot collect the session.
func challengeOf(cookie string) string {
	expires, _, _ := strings.Cut(cookie, ".")
	return expires + "." + jose.Hash([]byte(cookie))
}

func (h *Handler) expiryOf(challenge string) (time.Time, error) {
	parts := challengeForm.FindStringSubmatch(challenge)
	if parts == nil {
		return time.Time{}, errOldChallenge
	}
	seconds, _ := strconv.ParseInt(parts[1], 10, 64) // At most 12 digits.
	expires := time.Unix(seconds, 0)
	if left := expires.Sub(h.Accounts.Now()); left <= 0 || left > challengeLifetime+jose.Skew {
		return time.Time{}, errOldChallenge
	}
	return expires, nil
}

func (h *Handler) offerChallenge(w http.ResponseWriter, _ *http.Request) error {
	cookie := fmt.Sprintf("%d.%s", h.Accounts.Now().Add(challengeLifetime).Unix(), rand.Text())
	uri := "nostr+login:" + h.Site.URL.Host() + ":" + challengeOf(cookie)
	qr, err := web.QR(uri)
	if err != nil {
		return err
	}
	h.Site.SetCookie(w, challengeCookie, cookie, challengeLifetime)
	jsonbody.Write(w, http.StatusOK, map[string]string{"uri": uri, "qr": qr})
	return nil
}

func (h *Handler) pollChallenge(w http.ResponseWriter, r *http.Request) error {
	challenge := challengeOf(h.Site.Cookie(r, challengeCookie))
	if _, err := h.expiryOf(challenge); err != nil {
		return err
	}
	key, err := h.Challenges.CollectAnswer(r.Context(), challenge)
	if err != nil {
		return err
	}
	if key != nil {
		session, err := h.Accounts.UseKey(r.Context(), *key)
		if err == nil {
			err = h.Begin(w, r, session)
		}
		if err != nil {
			return err
		}
		h.Site.SetCookie(w, challengeCookie, "", 0)
	}
	jsonbody.Write(w, http.StatusOK, map[string]bool{"answered": key != nil})
	return nil
}

// answerChallenge handles the signer app's request. It reports errors in NIP-97's own
// format, not as problem documents.
func (h *Handler) answerChallenge(w http.ResponseWriter, r *http.Request) error {
	err := h.recordAnswer(w, r)
	if refusal, ok := problem.From(err); ok {
		jsonbody.Write(w, refusal.Status, map[string]string{"status": "error", "message": refusal.Error()})
		return nil
	}
	if err == nil {
		jsonbody.Write(w, http.StatusOK, map[string]string{"status": "success"})
	}
	return err
}

func (h *Handler) recordAnswer(w http.ResponseWriter, r *http.Request) error {
	challenge := r.URL.Query().Get("i")
	expires, err := h.expiryOf(challenge)
	if err != nil {
		return err
	}
	// Nostur signs the URL without its query. The token is still good only once.
	url := h.Site.URL.RequestURL(r)
	if token, err := nip98.Parse(r.Header.Get("Authorization")); err == nil && token.URL == h.Site.URL.String()+nip97Path {
		url = token.URL
	}
	key, err := h.signer(w, r, url)
	if err != nil {
		return err
	}
	first, err := h.Challenges.AnswerChallenge(r.Context(), challenge, key, expires)
	if err == nil && !first {
		return errOldChallenge
	}
	return err
}
