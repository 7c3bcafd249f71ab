package bridge_test

import (
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestACertificateEndsWithItsKeyInTheProfile(t *testing.T) {
	w := newFixture(t, func(o *bridge.Options) { o.Schemes = []bridge.Scheme{bridge.WebIDTLS} })
	key := &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(3), 2046), E: 65537}
	w.setProfile(fmt.Sprintf(`{"id": "$ME", "%[1]skey": {"%[1]smodulus": "%[2]X", "%[1]sexponent": "65537"}}`, ns.Cert, key.N))
	r := httptest.NewRequest(http.MethodGet, target, nil)
	r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{{PublicKey: key, URIs: []*url.URL{testkit.Must(url.Parse(string(w.id)))}}}}
	agent := testkit.Must(w.auth.Recall(testkit.Must(w.auth.Authenticate(r, target)).AppendMemo(nil)))
	now, err := agent.Recheck(t.Context())
	w.wantIDs(now, err, string(w.id))

	w.setProfile(`{"id": "$ME", "sameAs": "$DID"}`)
	if now, err := agent.Recheck(t.Context()); !bridge.Ended(err) || now.Authenticated() {
		t.Errorf("the agent is %v, %v", now.IDs(), err)
	}
}

func TestStandsAsksNoOtherHost(t *testing.T) {
	w := newFixture(t)
	w.setProfile(`{"id": "$ME", "authentication": {"id": "#key", $MULTIKEY}}`)
	agent := testkit.Must(w.send(http.MethodGet, "", w.signed(http.MethodGet, nostr.Tag{"webid", string(w.id)}))).Complete(t.Context())
	w.setProfile(`{"id": "$ME", "oidcIssuer": "https://idp.example"}`)
	fetches := w.fetches.Load()
	if stands, err := agent.Stands(t.Context()); !stands || err != nil || w.fetches.Load() != fetches || len(agent.IDs()) != 2 {
		t.Errorf("%v stands: %t, %v, after %d fetches", agent.IDs(), stands, err, w.fetches.Load()-fetches)
	}
	if now, err := agent.Recheck(t.Context()); err != nil || !slices.Equal(now.IDs(), []string{w.key.DID()}) {
		t.Errorf("the agent is %v, %v", now.IDs(), err)
	}
}

func TestAnOldMemoCountsOnlyIfItCanBeCheckedAgain(t *testing.T) {
	w := newFixture(t)
	start := packed.Record{}.Int(1).List([]string{w.key.DID()}).Text("", "", "", "", "").Bool(false)
	agent, err := w.auth.Recall(slices.Clone(start).Bool(true).Text(string(w.key.Public[:]), "").Int(0).Int(0))
	if key, _ := agent.Key(); err != nil || key != w.key.Public {
		t.Errorf("recalled the key %v, %v", key, err)
	}
	_, err = w.auth.Recall(start.Bool(false))
	testkit.WantError(t, err, "which key or issuer")
}
