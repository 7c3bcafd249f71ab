package bridge_test

import (
	"context"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

var errStorage = errors.New("the disk has failed")

// failingHost cannot read one profile, and has no other.
type failingHost struct{}

func (failingHost) Hosts(string) bool { return true }

func (failingHost) Profile(_ context.Context, id webid.ID) (*webid.Profile, error) {
	if strings.Contains(string(id), "unreadable") {
		return nil, errStorage
	}
	return nil, webid.ErrNotFound
}

func TestACertificateIsNotBlamedForTheServersFault(t *testing.T) {
	w := newFixture(t, func(o *bridge.Options) {
		o.Schemes, o.Profiles = []bridge.Scheme{bridge.WebIDTLS}, webid.NewLoader(webid.LoaderOptions{Local: failingHost{}})
	})
	present := func(bits uint, names ...string) error {
		certificate := &x509.Certificate{PublicKey: &rsa.PublicKey{N: new(big.Int).Lsh(big.NewInt(1), bits-1), E: 65537}}
		for _, name := range names {
			certificate.URIs = append(certificate.URIs, testkit.Must(url.Parse(server+"/"+name+"#me")))
		}
		r := httptest.NewRequest(http.MethodGet, target, nil)
		r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{certificate}}
		_, err := w.auth.Authenticate(r, target)
		return err
	}
	w.wantRefusal(present(2047, "absent"), "2048 bits")
	w.wantRefusal(present(2048, "absent"), "no public profile")
	if err := present(2048, "unreadable", "absent"); !errors.Is(err, errStorage) {
		t.Errorf("the error is %v", err)
	}
}
