package certs

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"

	"github.com/caddyserver/certmagic"
)

// ChallengeProtocol must be among the NextProtos of a server that uses ACME.
const ChallengeProtocol = "acme-tls/1"

// maxCached bounds the certificates in memory; the others are read from the storage.
const maxCached = 10000

// Storage keeps the account and the certificates. Nodes that share one answer
// each other's challenges.
type Storage interface {
	certmagic.Storage
	io.Closer
}

// ACMEOptions configure NewACME.
type ACMEOptions struct {
	// Directory is the certificate authority's URL. Roots verify its TLS certificate; nil
	// means the system's roots.
	Directory string
	Roots     *x509.CertPool
	Email     string
	Storage   Storage
	// Host gets a certificate at once. Another name gets one when it is first
	// asked for, unless Allow refuses it.
	Host  string
	Allow func(ctx context.Context, name string) error
	// HTTPS and HTTP are the server's own listeners, which answer the authority's
	// challenges. HTTP may be nil.
	HTTPS, HTTP *net.TCPAddr
	Log         *slog.Logger
}

// ACME gets and renews certificates. It must be closed.
type ACME struct {
	host        string
	storage     Storage
	cache       *certmagic.Cache
	own, others *certmagic.Config
	issuer      *certmagic.ACMEIssuer
}

// NewACME contacts nobody until Start or a handshake.
func NewACME(o ACMEOptions) *ACME {
	a, log := &ACME{host: o.Host, storage: o.Storage}, zapTo(o.Log)
	a.cache = certmagic.NewCache(certmagic.CacheOptions{
		Capacity: maxCached, Logger: log,
		GetConfigForCert: func(c certmagic.Certificate) (*certmagic.Config, error) { return a.configFor(c.Names[0]), nil },
	})
	issuing := certmagic.ACMEIssuer{
		CA: o.Directory, TrustedRoots: o.Roots, Email: o.Email, Agreed: true, Logger: log,
		// When these ports are already in use, certmagic leaves the challenges to our own
		// listeners.
		AltTLSALPNPort: o.HTTPS.Port, DisableHTTPChallenge: o.HTTP == nil,
	}
	if !o.HTTPS.IP.IsUnspecified() {
		issuing.ListenHost = o.HTTPS.IP.String()
	}
	if o.HTTP != nil {
		issuing.AltHTTPPort = o.HTTP.Port
	}
	configure := func(onDemand *certmagic.OnDemandConfig) *certmagic.Config {
		c := certmagic.New(a.cache, certmagic.Config{
			Storage: o.Storage, Logger: log, OnDemand: onDemand,
			DefaultServerName: o.Host, OCSP: certmagic.OCSPConfig{DisableStapling: true},
		})
		a.issuer = certmagic.NewACMEIssuer(c, issuing)
		c.Issuers = []certmagic.Issuer{a.issuer}
		return c
	}
	a.others = configure(&certmagic.OnDemandConfig{DecisionFunc: o.Allow})
	a.own = configure(nil)
	return a
}

func (a *ACME) configFor(name string) *certmagic.Config {
	if name == "" || strings.EqualFold(name, a.host) {
		return a.own
	}
	return a.others
}

// Start gets the host's certificate in the background, trying until ctx ends.
func (a *ACME) Start(ctx context.Context) error { return a.own.ManageAsync(ctx, []string{a.host}) }

// GetCertificate is for tls.Config, and answers TLS-ALPN challenges too.
func (a *ACME) GetCertificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return a.configFor(hello.ServerName).GetCertificate(hello)
}

// Challenges answers HTTP challenges, and hands other requests to next.
func (a *ACME) Challenges(next http.Handler) http.Handler { return a.issuer.HTTPChallengeHandler(next) }

// Close ends renewals, and closes the storage.
func (a *ACME) Close() {
	a.cache.Stop()
	_ = a.storage.Close() // A lock that could not be released expires by itself.
}
