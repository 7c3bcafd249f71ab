package moving_test

import (
	"net/http"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// This pins a gap that docs/operators/security.md admits. Whoever closes it must correct the page.
func TestUndefendedAnExportCarriesOnlyTheRevocationsInTheProfile(t *testing.T) {
	t.Parallel()
	m, dropped, shown := join(t, servertest.Start(t), "alice"), testkit.NewKey(t), testkit.NewKey(t)
	post := func(s *servertest.Server, route string, key testkit.Key) servertest.Response {
		return s.Do(t, request{Method: http.MethodPost, URL: account.APIPath + route + "?account=alice", Key: m.key, Body: `{"key": "` + key.Hex() + `"}`})
	}
	addAndRevoke := func(key testkit.Key) {
		post(m.Server, "keys", key).Want(http.StatusNoContent)
		post(m.Server, "keys/revoke", key).Want(http.StatusNoContent)
	}
	card := m.get("profile/card")
	addAndRevoke(dropped)
	m.put("profile/card", card.Header.Get("Content-Type"), card.Body)
	addAndRevoke(shown)
	post(m.Server, "keys", dropped).WantProblem(http.StatusConflict, "key-not-added")

	next := servertest.Start(t)
	mustImport(t, next, opened(m.export()), moving.ImportOptions{})
	post(next, "keys", shown).WantProblem(http.StatusConflict, "key-not-added")
	post(next, "keys", dropped).Want(http.StatusNoContent)
}
