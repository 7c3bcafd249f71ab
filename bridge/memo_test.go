package bridge

import (
	"reflect"
	"testing"
)

func TestAMemoKeepsEveryField(t *testing.T) {
	t.Parallel()
	auth := New(Options{})
	ids := []string{"https://a.example/#me", "did:nostr:00", "https://b.example/#me"}
	agent := Agent{
		ids: ids, client: "client", issuer: "issuer", grant: "grant", token: "token", limit: Limit{"folder", true}, auth: auth,
		signer: &signer{auth: auth, key: [32]byte{1, 31: 2}, hint: "hint"}, searched: otherHosts, narrowed: true, lost: ids[:1],
		basis: basis{byKey, "kid", "fingerprint", "certificate", "signing key"}, pinnedAt: 7,
	}
	for _, whole := range []reflect.Value{reflect.ValueOf(agent), reflect.ValueOf(agent.limit), reflect.ValueOf(agent.basis), reflect.ValueOf(*agent.signer)} {
		for field, value := range whole.Fields() {
			if value.IsZero() {
				t.Errorf("%s is new: set it here, and add it to the memo", field.Name)
			}
		}
	}
	memo := agent.AppendMemo(nil)
	if got, err := auth.Recall(memo); err != nil || !reflect.DeepEqual(got, agent) {
		t.Errorf("recalled %+v, %v", got, err)
	}
	for size := range memo {
		if got, err := auth.Recall(memo[:size]); err == nil || got.Authenticated() {
			t.Errorf("%d bytes of a memo gave %+v", size, got)
		}
	}
}
