package signin

import (
	"encoding/json"
	"net/http"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account/remotesigner"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/web"
)

// update is one line of the streamed response to a page that waits for a remote signer.
type update struct {
	URI       string `json:"uri,omitempty"`
	QR        string `json:"qr,omitempty"`
	ApproveAt string `json:"approveAt,omitempty"`

	// The last line has one of these.
	Connection *remotesigner.Connection `json:"connection,omitempty"`
	Event      *nostr.Event             `json:"event,omitempty"`
	Error      string                   `json:"error,omitempty"`
}

// streamUpdates streams the steps of one exchange with a remote signer. The page keeps the
// Connection and sends it with each request, so any node can serve the next one.
func (h *Handler) streamUpdates(w http.ResponseWriter, r *http.Request, form any, exchange func(remotesigner.Prompt) (update, error)) error {
	if err := h.Accounts.CountAttempt("signer", ratelimit.Addr(r)); err != nil {
		return err
	}
	if err := jsonbody.Read(w, r, form); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/x-ndjson")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no")
	send := func(u update) {
		// If the page has gone, the request's context ends the exchange.
		_ = json.NewEncoder(w).Encode(u)
		_ = http.NewResponseController(w).Flush()
	}
	last, err := exchange(remotesigner.Prompt{
		Approve: func(url string) { send(update{ApproveAt: url}) },
		Scan: func(uri string) error {
			qr, err := web.QR(uri)
			send(update{URI: uri, QR: qr})
			return err
		},
	})
	if err != nil {
		last = update{Error: "The signer could not be used: " + err.Error() + "."}
	}
	send(last)
	return nil
}

func (h *Handler) connectSigner(w http.ResponseWriter, r *http.Request) error {
	var form struct{ Bunker string }
	return h.streamUpdates(w, r, &form, func(prompt remotesigner.Prompt) (u update, err error) {
		if form.Bunker == "" {
			u.Connection, err = h.Signers.Invite(r.Context(), prompt)
		} else {
			u.Connection, err = h.Signers.Connect(r.Context(), form.Bunker, prompt)
		}
		return u, err
	})
}

func (h *Handler) requestSignature(w http.ResponseWriter, r *http.Request) error {
	var form struct {
		Connection remotesigner.Connection
		Event      json.RawMessage
	}
	return h.streamUpdates(w, r, &form, func(prompt remotesigner.Prompt) (u update, err error) {
		u.Event, err = h.Signers.Sign(r.Context(), form.Connection, form.Event, prompt)
		return u, err
	})
}
