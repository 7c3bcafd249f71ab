package accessmodel

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	host   = "localhost"
	origin = "https://" + host
)

// cluster is the servers that all runs share. Each run has its own account.
type cluster struct {
	nodes []*servertest.Server
	// tlsNode is the only one that can see a client's certificate.
	tlsNode *servertest.Server
	tlsKey  *rsa.PrivateKey
	roots   *x509.CertPool
	// issuer is a foreign OpenID provider.
	issuer    string
	issuerKey josetest.Holder
	// auditor has a pod of its own, and each run's ACLs name its DID. It prepares files, and
	// reads what was stored.
	auditor *testkit.Key
}

func startCluster(t *testing.T) *cluster {
	c := &cluster{tlsKey: testkit.Must(rsa.GenerateKey(rand.Reader, 2048)), roots: x509.NewCertPool(), issuerKey: josetest.NewHolder(), auditor: new(testkit.NewKey(t))}
	issuer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// One document serves as both the discovery document and the key set.
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"issuer": "http://%[1]s", "jwks_uri": "http://%[1]s/keys", "keys": [%s]}`, r.Host, jose.EncodeJWK(c.issuerKey.Key.Public()))
	}))
	t.Cleanup(issuer.Close)
	c.issuer = issuer.URL

	serving, file := c.certificate(origin), filepath.Join(t.TempDir(), "tls.pem")
	c.roots.AddCert(serving.Leaf)
	testkit.WantError(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: serving.Leaf.Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(c.tlsKey)})...), 0o600), "")

	first := servertest.Start(t, "--url", origin, "--signup", "open", "--relay-writes", "members")
	c.nodes = []*servertest.Server{first, first.Twin(t)}
	c.tlsNode = first.Twin(t, "--tls-cert", file, "--tls-key", file, "--auth", "solid-oidc,lws-cid,nip98,bearer,webid-tls")
	first.SignUp(t, "auditor", c.auditor)
	return c
}

func (c *cluster) certificate(uri string) tls.Certificate {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(24 * time.Hour), DNSNames: []string{host}, URIs: []*url.URL{testkit.Must(url.Parse(uri))}}
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, c.tlsKey.Public(), c.tlsKey))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: c.tlsKey, Leaf: testkit.Must(x509.ParseCertificate(der))}
}

// withCertificate returns tlsNode as seen by a client whose certificate names webID.
func (c *cluster) withCertificate(t *testing.T, webID string) *servertest.Server {
	dialer := tls.Dialer{Config: &tls.Config{RootCAs: c.roots, ServerName: host, Certificates: []tls.Certificate{c.certificate(webID)}}}
	node := *c.tlsNode
	node.Client = &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext}, Timeout: 2 * time.Minute}
	t.Cleanup(node.Client.CloseIdleConnections)
	return &node
}
