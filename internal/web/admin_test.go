package web_test

import (
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func startWithAdmin(t *testing.T, args ...string) (*servertest.Server, visitor) {
	key := testkit.NewKey(t)
	s := servertest.Start(t, append(args, "--relay-admin", key.Hex())...)
	return s, signIn(t, s, key)
}

func TestNobodyButAnAdminManages(t *testing.T) {
	t.Parallel()
	s, admin := startWithAdmin(t)
	mallory := member(t, s, "mallory")
	// A profile may list any key, an admin's too.
	mallory.post("/.account/api/keys", object{"key": admin.key.Hex()}).Want(http.StatusNoContent)
	body := object{"name": "mallory", "quota": "1TiB", "key": admin.key.Hex()}
	for _, action := range []string{"quota", "delete", "invites", "invites/revoke", "bans", "bans/lift"} {
		for _, v := range []visitor{guest(t, s), mallory, signIn(t, s, testkit.NewKey(t))} {
			v.post("/.admin/api/"+action, body).Want(http.StatusForbidden)
			v.do(request{URL: "/.admin/api/figures"}).Want(http.StatusForbidden)
			lacks(t, v.open("/.admin/"), "mallory")
		}
		admin.post("/.admin/api/"+action, body, "Origin", "null").Want(http.StatusForbidden)
	}
	admin.open("/.admin/").Want(http.StatusOK, "mallory", "of 1 GiB")
	admin.open("/.admin/?q=nobody").Want(http.StatusOK, "Nobody matches")
}

func TestAPodsOwnQuotaHoldsFromTheNextWrite(t *testing.T) {
	t.Parallel()
	s, admin := startWithAdmin(t, "--quota", "100KiB")
	alice, bob := member(t, s, "alice"), member(t, s, "bob")
	large := strings.Repeat("x", 600<<10)
	for i, step := range []struct {
		quota, body string
		want        int
	}{{"1 mib", large, http.StatusCreated}, {"default", "x", http.StatusInsufficientStorage}, {"2MiB", large, http.StatusCreated}, {"1B", "x", http.StatusInsufficientStorage}} {
		admin.post("/.admin/api/quota", object{"name": "alice", "quota": step.quota}).Want(http.StatusNoContent)
		s.Do(t, request{Method: http.MethodPut, URL: "/alice/public/" + strconv.Itoa(i), Key: &alice.key, Type: "text/plain", Body: step.body}).Want(step.want)
		bob.upload("/private/large", "text/plain", large[:120<<10]).Want(http.StatusInsufficientStorage)
	}
	// A full pod can still take access away, and shrink.
	alice.share("/public/2", "me").Want(http.StatusNoContent)
	alice.post("/.account/api/files/delete", object{"path": "/public/"}).Want(http.StatusNoContent)

	admin.post("/.admin/api/quota", object{"name": "alice", "quota": "0"}).WantProblem(http.StatusBadRequest, "bad-quota", "above zero")
	admin.post("/.admin/api/quota", object{"name": "carol", "quota": "1MiB"}).Want(http.StatusNotFound)
}

func TestABanHoldsAndIsLiftedAtOnce(t *testing.T) {
	t.Parallel()
	s, admin := startWithAdmin(t)
	key := testkit.NewKey(t)
	conn := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer conn.Close()
	publishProfile(t, s, key, object{"name": "Loud"})
	document := request{URL: "/.well-known/did/nostr/" + key.Hex()}

	admin.post("/.admin/api/bans", object{"key": key.DID(), "reason": "<b>spam"}).Want(http.StatusNoContent)
	admin.open("/.admin/").Want(http.StatusOK, "&lt;b&gt;spam")
	lacks(t, s.Do(t, document), "Loud")
	// An ephemeral event never reaches the store, so this shows that the relay itself knows of the ban.
	if err := conn.Publish(t.Context(), key.Sign(t, nostr.Event{Kind: 20001})); err == nil {
		t.Error("the relay took a banned key's event")
	}

	admin.post("/.admin/api/bans/lift", object{"key": key.Hex()}).Want(http.StatusNoContent)
	s.Do(t, document).Want(http.StatusOK, "Loud")
	s.Publish(t, key.Sign(t, nostr.Event{Kind: 1}))
}
