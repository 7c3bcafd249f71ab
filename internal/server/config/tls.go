package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
)

const (
	defaultListen = "127.0.0.1:3000"
	// off, given as an address, disables a listener.
	off = "off"
)

// TLS holds the settings for serving https without a proxy.
type TLS struct {
	ACME      bool   `common:"" name:"acme" help:"Serve https, and get and renew certificates for --url and for pods' subdomains automatically. This accepts the certificate authority's terms."`
	ACMEEmail string `name:"acme-email" placeholder:"ADDRESS" help:"Email address at which the certificate authority can reach you."`
	ACMECA    string `name:"acme-ca" default:"https://acme-v02.api.letsencrypt.org/directory" placeholder:"URL" help:"ACME directory of the certificate authority; by default Let's Encrypt."`
	ACMERoot  string `name:"acme-root" placeholder:"FILE" help:"PEM file of root certificates with which to verify a private authority's ACME directory."`

	TLSCert string `common:"" name:"tls-cert" placeholder:"FILE" help:"Serve https with your own certificate chain, from this PEM file. It is reloaded when it changes."`
	TLSKey  string `common:"" name:"tls-key" placeholder:"FILE" help:"PEM file with the private key for --tls-cert."`

	RedirectListen string `placeholder:"HOST:PORT|off" help:"Address for plain http, which redirects to --url and answers ACME challenges. With --acme the default is port 80."`
}

// TerminatesTLS reports whether the server terminates TLS itself, instead of leaving that to a
// proxy.
func (c *TLS) TerminatesTLS() bool { return c.ACME || c.TLSCert != "" }

// Redirects reports whether there is a listener for plain http.
func (c *TLS) Redirects() bool {
	return c.RedirectListen != "" && !strings.EqualFold(c.RedirectListen, off)
}

// Hostname returns the host of the public URL, without a port.
func (s *Serve) Hostname() string { return (&url.URL{Host: s.URL.Host()}).Hostname() }

// setDefaultListeners defaults to loopback. Only --acme defaults to the public ports,
// because the certificate authority has to reach them.
func (s *Serve) setDefaultListeners() {
	if !s.ACME {
		s.Listen = cmp.Or(s.Listen, defaultListen)
		return
	}
	s.Listen = cmp.Or(s.Listen, ":"+cmp.Or((&url.URL{Host: s.URL.Host()}).Port(), "443"))
	s.RedirectListen = cmp.Or(s.RedirectListen, s.Listen[:strings.LastIndexByte(s.Listen, ':')+1]+"80")
}

func (s *Serve) checkTLS() (errs []error) {
	if (s.TLSCert == "") != (s.TLSKey == "") {
		errs = append(errs, errors.New("--tls-cert and --tls-key: give both or neither"))
	}
	if s.TerminatesTLS() && !s.URL.IsZero() && !strings.HasPrefix(s.URL.String(), "https:") {
		errs = append(errs, errors.New("--url: must be https, since the server speaks it"))
	}
	if slices.Contains(s.Auth, bridge.WebIDTLS) && !s.TerminatesTLS() {
		errs = append(errs, errors.New("--auth: webid-tls needs the server to end TLS itself, with --acme or --tls-cert"))
	}
	if s.Redirects() && !s.TerminatesTLS() {
		errs = append(errs, errors.New("--redirect-listen: needs the server to end TLS itself, with --acme or --tls-cert"))
	}
	if s.ACME {
		errs = append(errs, s.checkACME()...)
	}
	return errs
}

func (s *Serve) checkACME() (errs []error) {
	if s.TLSCert != "" {
		errs = append(errs, errors.New("--acme: cannot be combined with --tls-cert; choose one"))
	}
	if _, parseErr := netip.ParseAddr(s.Hostname()); s.URL.IsZero() || s.URL.Loopback() || parseErr == nil {
		errs = append(errs, errors.New("--acme: needs --url with a domain name that leads to this machine, such as https://example.org"))
	}
	if directory, err := url.Parse(s.ACMECA); err != nil || directory.Scheme != "https" || directory.Host == "" {
		errs = append(errs, fmt.Errorf("--acme-ca: %q is not the https URL of an ACME directory", s.ACMECA))
	}
	if s.ACMEEmail != "" && !strings.Contains(s.ACMEEmail, "@") {
		errs = append(errs, fmt.Errorf("--acme-email: %q is not an email address", s.ACMEEmail))
	}
	return errs
}
