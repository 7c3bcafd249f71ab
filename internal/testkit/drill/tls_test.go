//go:build drill

package drill

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const signUpBody = `{"name": "alice", "email": "a@example.org", "password": "secret"}`

// selfSigned writes a certificate for localhost, with its key, to a file.
func selfSigned(t *testing.T, path string) *x509.CertPool {
	t.Helper()
	key := testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "localhost"}, NotAfter: time.Now().Add(time.Hour), DNSNames: []string{"localhost"}, IPAddresses: []net.IP{{127, 0, 0, 1}}}
	text := slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: testkit.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(key))}))
	writeFile(t, path, string(text))
	return rootsOf(string(text))
}

func rootsOf(text string) *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(text))
	return roots
}

// tlsClient connects to one address, whatever the host in a URL is.
type tlsClient struct {
	addr  string
	roots *x509.CertPool
}

// do returns the body of an answer below 300, and the certificate's serial number.
func (s tlsClient) do(method, url, body string) (answer, serial string, err error) {
	transport := &http.Transport{
		DisableKeepAlives: true, ForceAttemptHTTP2: true, TLSClientConfig: &tls.Config{RootCAs: s.roots},
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", s.addr) },
	}
	r := testkit.Must(http.NewRequest(method, url, strings.NewReader(body)))
	r.Header.Set("Content-Type", "application/json")
	response, err := transport.RoundTrip(r)
	if err != nil {
		return "", "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if response.StatusCode >= 300 {
		err = fmt.Errorf("%s: %s", response.Status, text)
	}
	return string(text), response.TLS.PeerCertificates[0].SerialNumber.String(), err
}

// awaitNew returns the serial number of a valid certificate other than old.
func (s tlsClient) awaitNew(t *testing.T, p *process, url, old string) (serial string) {
	t.Helper()
	p.await(t, "there is a new certificate for "+url, func() bool {
		var err error
		_, serial, err = s.do(http.MethodGet, url, "")
		return err == nil && serial != old
	})
	return serial
}

func TestRenewedFilesArePickedUp(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "tls.pem")
	first := selfSigned(t, file)
	s := serve(t, t.TempDir(), "--url", "https://localhost", "--tls-cert", file, "--tls-key", file)
	writeFile(t, file, "half a renewal")
	s.await(t, "it logs a warning", func() bool {
		tlsClient{s.Addr, first}.awaitNew(t, s.process, "https://localhost/healthz", "")
		return strings.Contains(s.outputText(), "stays in use")
	})
	tlsClient{s.Addr, selfSigned(t, file)}.awaitNew(t, s.process, "https://localhost/healthz", "")
}

// startPebble starts the Pebble test authority, whose DNS resolves every name to
// 127.0.0.1. It returns the flags that point nostrpod at it, and the roots of the
// certificates that it issues.
func startPebble(t *testing.T, validity time.Duration, httpPort, tlsPort int) (flags []string, roots *x509.CertPool) {
	t.Helper()
	dns, _ := freeAddr()
	control, _ := freeAddr()
	start(t, exec.Command("pebble-challtestsrv", "-dns01", dns, "-management", control, "-http01", "", "-https01", "", "-tlsalpn01", "", "-defaultIPv6", "")).awaitPort(t, control)

	directory, _ := freeAddr()
	management, _ := freeAddr()
	own := filepath.Join(t.TempDir(), "pebble.pem")
	pebble := tlsClient{management, selfSigned(t, own)}
	cmd := exec.Command("pebble", "-dnsserver", dns, "-config", writeFile(t, own+".json", fmt.Sprintf(
		`{"pebble": {"listenAddress": %q, "managementListenAddress": %q, "certificate": %q, "privateKey": %[3]q, "httpPort": %d, "tlsPort": %d, "certificateValidityPeriod": %.0f}}`,
		directory, management, own, httpPort, tlsPort, validity.Seconds())))
	cmd.Env = append(os.Environ(), "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0")
	p := start(t, cmd)
	p.awaitPort(t, directory)
	p.awaitPort(t, management)
	root, _, err := pebble.do(http.MethodGet, "https://localhost/roots/0", "")
	testkit.WantError(t, err, "")
	return []string{"--acme", "--acme-ca", "https://" + directory + "/dir", "--acme-root", own, "--url", "https://pods.test"}, rootsOf(root)
}

func TestACMEServesTheHostAndPodsThatExist(t *testing.T) {
	t.Parallel()
	addr, port := freeAddr()
	_, closed := freeAddr()
	flags, roots := startPebble(t, 90*24*time.Hour, closed, port)
	flags = append(flags, "--listen", addr, "--redirect-listen", "off", "--subdomains", "--signup", "open")
	data, public := t.TempDir(), tlsClient{addr, roots}
	s := serve(t, data, flags...)
	serial := public.awaitNew(t, s.process, "https://pods.test/healthz", "")

	for _, name := range []string{"alice.pods.test", "www.pods.test", "other.test"} {
		_, _, err := public.do(http.MethodGet, "https://"+name+"/", "")
		testkit.WantError(t, err, "remote error: tls")
	}
	_, _, err := public.do(http.MethodPost, "https://pods.test/.pods", signUpBody)
	testkit.WantError(t, err, "")
	public.awaitNew(t, s.process, "https://alice.pods.test/profile/card", "")
	_, _, err = public.do(http.MethodGet, "https://deeper.alice.pods.test/", "")
	testkit.WantError(t, err, "remote error: tls")
	view := testkit.Must(store.OpenView(t.Context(), data, store.Postgres{}))
	defer view.Close()
	var issued int
	if err := view.Conn.QueryRowContext(t.Context(), `SELECT count(*) FROM acme_files WHERE path LIKE '%.crt'`).Scan(&issued); issued != 2 {
		t.Errorf("issued %d: %v", issued, err)
	}
	wantPrivate(t, data)

	restored := filepath.Join(t.TempDir(), "restored")
	run(t, binary, "backup", restored+".tar", "--data", data)
	run(t, binary, "restore", restored+".tar", "--data", restored)
	if code := s.stop(t, syscall.SIGTERM); code != 0 {
		t.Errorf("the server ended with %d", code)
	}
	if public.awaitNew(t, serve(t, restored, flags...).process, "https://pods.test/healthz", "") != serial {
		t.Error("the restored server did not keep its certificate")
	}
}

func TestACMEOverPlainHTTPRenewsAndRedirects(t *testing.T) {
	t.Parallel()
	plain, port := freeAddr()
	_, closed := freeAddr()
	// A certificate with so short a lifetime is due for renewal at once.
	flags, roots := startPebble(t, 10*time.Minute, port, closed)
	flags = append(flags, "--redirect-listen", plain, "--subdomains", "--signup", "open")
	data, serial := t.TempDir(), ""
	for round := range 2 {
		s := serve(t, data, flags...)
		public := tlsClient{s.Addr, roots}
		if serial = public.awaitNew(t, s.process, "https://pods.test/healthz", serial); round == 1 {
			// A visit renews a pod's certificate, with no restart.
			_, _, err := public.do(http.MethodPost, "https://pods.test/.pods", signUpBody)
			testkit.WantError(t, err, "")
			const card = "https://alice.pods.test/profile/card"
			public.awaitNew(t, s.process, card, public.awaitNew(t, s.process, card, ""))
		}
		for from, want := range map[string]string{"pods.test": "pods.test", "alice.pods.test:80": "alice.pods.test", "other.test": "pods.test"} {
			answer := (&servertest.Server{Addr: plain}).Do(t, servertest.Request{URL: "http://" + from + "/a%20b?c"}).Want(http.StatusPermanentRedirect)
			if got := answer.Header.Get("Location"); got != "https://"+want+"/a%20b?c" {
				t.Errorf("%s is sent to %s", from, got)
			}
		}
		s.stop(t, syscall.SIGTERM)
	}
}

func TestACMENodesShareCertificatesAndAnswerForEachOther(t *testing.T) {
	t.Parallel()
	for _, challenge := range []string{"tls", "http"} {
		// The authority reaches only the first node.
		addr, port := freeAddr()
		_, closed := freeAddr()
		own, httpPort, tlsPort := []string{"--listen", addr, "--redirect-listen", "off"}, closed, port
		others := own[2:]
		if challenge == "http" {
			unreached, _ := freeAddr()
			own, others, httpPort, tlsPort = []string{"--redirect-listen", addr}, []string{"--redirect-listen", unreached}, port, closed
		}
		flags, roots := startPebble(t, 90*24*time.Hour, httpPort, tlsPort)
		flags = append(flags, "--subdomains", "--signup", "open", "--database", ownPostgres(t), "--blobs", t.TempDir())
		first, second := serve(t, t.TempDir(), slices.Concat(flags, own)...), serve(t, t.TempDir(), slices.Concat(flags, others)...)
		wantShared := func(url string) {
			t.Helper()
			got := tlsClient{second.Addr, roots}.awaitNew(t, second.process, url, "")
			if also := (tlsClient{first.Addr, roots}).awaitNew(t, first.process, url, ""); also != got {
				t.Errorf("%s: the nodes have the certificates %s and %s for %s", challenge, got, also, url)
			}
		}
		wantShared("https://pods.test/healthz")
		_, _, err := tlsClient{first.Addr, roots}.do(http.MethodPost, "https://pods.test/.pods", signUpBody)
		testkit.WantError(t, err, "")
		wantShared("https://alice.pods.test/profile/card")
	}
}
