package idp_test

import (
	"net/http"
	"testing"
)

func TestEachStepOfAnAppsSignInMayReachAnotherNode(t *testing.T) {
	one := newFlow(t)
	other := new(*one)
	other.server = one.server.Twin(t)
	keys := request{URL: "/.well-known/jwks.json"}
	if a, b := one.server.Do(t, keys).Body, other.server.Do(t, keys).Body; a != b {
		t.Errorf("the nodes' keys are %s and %s", a, b)
	}

	one.browse(one.ask()).Want(http.StatusOK, "Allow")
	code := other.code()
	issued := one.get(one.redemption(code))
	other.read(issued.Access).Want(http.StatusOK)
	renewed := other.get(other.refreshing(issued.Refresh))
	one.wantError(one.refreshing(issued.Refresh), "invalid_grant")
	one.read(renewed.Access).Want(http.StatusOK)
	other.wantError(other.redemption(code), "invalid_grant")
	one.read(renewed.Access).Want(http.StatusUnauthorized)

	issued = one.tokens()
	other.read(issued.Access).Want(http.StatusOK)
	one.limitedTokens("folder=apps")
	other.read(issued.Access).Want(http.StatusForbidden)
	one.browse(request{Method: http.MethodPost, URL: "/.account/api/apps/remove", Body: `{"client": "` + one.app.ID + `"}`}).Want(http.StatusNoContent)
	other.read(issued.Access).Want(http.StatusUnauthorized)

	issued = other.tokens()
	other.read(issued.Access).Want(http.StatusOK)
	one.server.SetPassword(t, "alice", one.key)
	one.server.Do(t, request{Method: http.MethodPatch, URL: one.user.WebID.Document(), Key: one.key, Type: "application/sparql-update",
		Body: "DELETE DATA { <#me> <https://w3id.org/security#authenticationMethod> <#nostr-key-1> }"}).Want(http.StatusNoContent)
	other.read(issued.Access).Want(http.StatusUnauthorized)
	other.browse(request{URL: "/.account/api/"}).Want(http.StatusUnauthorized)
}
