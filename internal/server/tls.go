package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/certs"
	"github.com/nostrpod/nostrpod/internal/store/certdb"
)

// openTLS does nothing unless the server speaks https itself.
func (s *Server) openTLS() error {
	if !s.cfg.TerminatesTLS() {
		return nil
	}
	s.tls = &tls.Config{MinVersion: tls.VersionTLS12}
	if slices.Contains(s.cfg.Auth, bridge.WebIDTLS) {
		// The WebID profile vouches for the key, so the certificate may be self-signed.
		s.tls.ClientAuth = tls.RequestClientCert
	}
	if s.cfg.ACME {
		return s.openACME()
	}
	files, err := certs.OpenFiles(s.cfg.TLSCert, s.cfg.TLSKey, s.log)
	if err != nil {
		return fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	s.tls.GetCertificate = files.GetCertificate
	return nil
}

func (s *Server) openACME() error {
	options := certs.ACMEOptions{
		Directory: s.cfg.ACMECA, Email: s.cfg.ACMEEmail, Storage: certdb.New(s.db),
		Host: s.cfg.Hostname(), Allow: s.checkPodHost, HTTPS: s.listener.Addr().(*net.TCPAddr), Log: s.log,
	}
	if s.redirects != nil {
		options.HTTP = s.redirects.Addr().(*net.TCPAddr)
	}
	if s.cfg.ACMERoot != "" {
		roots, err := os.ReadFile(s.cfg.ACMERoot)
		if err != nil {
			return fmt.Errorf("--acme-root: %w", err)
		}
		if options.Roots = x509.NewCertPool(); !options.Roots.AppendCertsFromPEM(roots) {
			return fmt.Errorf("--acme-root: %s holds no certificate in PEM", s.cfg.ACMERoot)
		}
	}
	s.acme = certs.NewACME(options)
	s.tls.GetCertificate, s.tls.NextProtos = s.acme.GetCertificate, []string{"h2", "http/1.1", certs.ChallengeProtocol}
	return nil
}

// checkPodHost allows a certificate only for the subdomain of an existing pod. Otherwise
// anyone could use up the certificate authority's rate limit with made-up names.
func (s *Server) checkPodHost(ctx context.Context, hostname string) error {
	label, below := strings.CutSuffix(hostname, "."+s.cfg.Hostname())
	name, err := podfs.ParseName(label)
	if !s.cfg.Subdomains || !below || err != nil || name.String() != label {
		return errors.New("it is no pod's subdomain")
	}
	_, err = s.parts.pods.Usage(ctx, name)
	return err
}

// redirectRoutes redirects plain http to the public origin, or to a pod's subdomain.
func (s *Server) redirectRoutes() http.Handler {
	var redirect http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target := s.cfg.URL
		if label, _, _ := strings.Cut(strings.ToLower(r.Host), "."); s.parts.solid.OwnsHost(target.Sub(label).Host()) &&
			strings.HasPrefix(strings.ToLower(r.Host), label+"."+s.cfg.Hostname()) {
			target = target.Sub(label)
		}
		if !strings.HasPrefix(r.URL.RequestURI(), "/") {
			http.Redirect(w, r, target.String(), http.StatusPermanentRedirect)
			return
		}
		http.Redirect(w, r, target.RequestURL(r), http.StatusPermanentRedirect)
	})
	if s.acme != nil {
		return s.acme.Challenges(redirect)
	}
	return redirect
}
