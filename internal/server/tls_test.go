package server_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"maps"
	"math/big"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// selfSigned returns a certificate for localhost and for those WebIDs.
func selfSigned(key *rsa.PrivateKey, webIDs ...string) tls.Certificate {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), DNSNames: []string{"localhost"}}
	for _, id := range webIDs {
		template.URIs = append(template.URIs, testkit.Must(url.Parse(id)))
	}
	der := testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: testkit.Must(x509.ParseCertificate(der))}
}

func TestWebIDTLS(t *testing.T) {
	own, stranger := testkit.Must(rsa.GenerateKey(rand.Reader, 2048)), testkit.Must(rsa.GenerateKey(rand.Reader, 2048))
	s := servertest.Start(t, "--url", "https://localhost", "--signup", "open")
	alice := s.SignUp(t, "alice", nil)
	const entry = `<%s> <http://www.w3.org/ns/auth/cert#key> [ <http://www.w3.org/ns/auth/cert#modulus> "00%X"; <http://www.w3.org/ns/auth/cert#exponent> 65537 ] .`
	s.Do(t, patchProfile(alice, nil, "INSERT DATA {"+fmt.Sprintf(entry, "#me", own.N)+fmt.Sprintf(entry, "#other", stranger.N)+"}")).Want(http.StatusNoContent)

	serving, file, roots := selfSigned(stranger), filepath.Join(t.TempDir(), "tls.pem"), x509.NewCertPool()
	roots.AddCert(serving.Leaf)
	testkit.WantError(t, os.WriteFile(file, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: serving.Leaf.Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(stranger)})...), 0o600), "")
	want := func(status int, from http.Header, certificates ...tls.Certificate) {
		t.Helper()
		transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "localhost", Certificates: certificates}}
		defer transport.CloseIdleConnections()
		r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+s.Addr+"/alice/private/", nil))
		maps.Copy(r.Header, from)
		response, err := transport.RoundTrip(r)
		if err != nil {
			t.Fatal(err)
		}
		if response.Body.Close(); response.StatusCode != status {
			t.Errorf("status %d, want %d: %s", response.StatusCode, status, response.Header.Get("WWW-Authenticate"))
		}
	}
	me := string(alice.WebID)

	s.Restart("--tls-cert", file, "--tls-key", file)
	want(http.StatusUnauthorized, nil, selfSigned(own, me))
	s.Restart("--auth", "nip98,webid-tls")
	want(http.StatusOK, nil, selfSigned(own, me))
	want(http.StatusUnauthorized, nil)
	want(http.StatusUnauthorized, nil, selfSigned(own))
	want(http.StatusUnauthorized, nil, selfSigned(stranger, me))
	want(http.StatusForbidden, nil, selfSigned(stranger, alice.WebID.Document()+"#other"))
	// Another site's script must not be able to use the browser's certificate.
	want(http.StatusUnauthorized, http.Header{"Origin": {"https://other.example"}}, selfSigned(own, me))
	want(http.StatusUnauthorized, http.Header{"Sec-Fetch-Site": {"cross-site"}, "Sec-Fetch-Dest": {"script"}}, selfSigned(own, me))
}
