package servertest

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// Linking is the request, still without its own credentials, that links key to an account.
func (s *Server) Linking(name string, key *testkit.Key) Request {
	proof := testkit.Must(nip98.Sign(key.Secret, http.MethodPost, s.URL+account.ProofPath(podfs.Name(name)), nil))
	return Request{Method: http.MethodPost, URL: account.APIPath + "keys", Body: string(testkit.Must(json.Marshal(map[string]string{"proof": proof})))}
}

// LinkKey has the key by link another to its account.
func (s *Server) LinkKey(t testing.TB, name string, by, key *testkit.Key) {
	t.Helper()
	r := s.Linking(name, key)
	r.Key = by
	s.Do(t, r).Want(http.StatusOK)
}

// SetPassword gives the account of a key the password "secret", with <name>@example.org.
func (s *Server) SetPassword(t testing.TB, name string, by *testkit.Key) {
	t.Helper()
	s.Do(t, Request{Method: http.MethodPost, URL: account.APIPath + "password", Key: by, Body: `{"email": "` + name + `@example.org", "newPassword": "secret"}`}).
		Want(http.StatusNoContent)
}

// AddKeyAsOperator does what `nostrpod migrate add-keys` does.
func (s *Server) AddKeyAsOperator(t testing.TB, name string, key *testkit.Key) error {
	t.Helper()
	db := testkit.OpenStoreIn(t, s.Data)
	defer db.Close()
	return server.OpenOffline(t.Context(), db, testkit.Blobs(t, s.Data), func(o server.Offline) error {
		return o.Accounts.AddKeyAsOperator(t.Context(), podfs.Name(name), testkit.Must(webid.NostrKey(key.Public)))
	})
}
