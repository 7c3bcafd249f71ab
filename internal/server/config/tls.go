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
	// off is the address of a listener that is not wanted.
	off = "off"
)

// TLS holds the settings for serving https without a proxy.
type TLS struct {
	ACME      bool   `name:"acme" help:"Get and renew certificates for --url and for pods' subdomains. This accepts the authority's terms."`
	ACMEEmail string `name:"acme-email" placeholder:"ADDRESS" help:"Contact for the certificate authority."`
	ACMECA    string `name:"acme-ca" default:"https://acme-v02.api.letsencrypt.org/directory" placeholder:"URL" help:"The authority's ACME directory; by default Let's Encrypt."`
	ACMERoot  string `name:"acme-root" placeholder:"FILE" help:"Roots in PEM by which to trust a private authority's directory."`

	TLSCert string `name:"tls-cert" placeholder:"FILE" help:"Your own certificate chain in PEM, which is read again when it changes."`
	TLSKey  string `name:"tls-key" placeholder:"FILE" help:"Its private key in PEM."`

	RedirectListen string `placeholder:"HOST:PORT|off" help:"Plain http that redirects to --url and answers ACME challenges; with --acme by default port 80."`
}

// EndsTLS reports whether the server speaks https itself.
func (c *TLS) EndsTLS() bool { return c.ACME || c.TLSCert != "" }

// Redirects reports whether there is a listener for plain http.
func (c *TLS) Redirects() bool {
	return c.RedirectListen != "" && !strings.EqualFold(c.RedirectListen, off)
}

// Hostname is that of the public URL, without a port.
func (s *Serve) Hostname() string { return (&url.URL{Host: s.URL.Host()}).Hostname() }

// settleListeners opens the public ports only for --acme, which cannot work without.
func (s *Serve) settleListeners() {
	if !s.ACME {
		s.Listen = cmp.Or(s.Listen, defaultListen)
		return
	}
	s.Listen = cmp.Or(s.Listen, ":"+cmp.Or((&url.URL{Host: s.URL.Host()}).Port(), "443"))
	s.RedirectListen = cmp.Or(s.RedirectListen, s.Listen[:strings.LastIndexByte(s.Listen, ':')+1]+"80")
}

func (s *Serve) checkTLS() (faults []error) {
	if (s.TLSCert == "") != (s.TLSKey == "") {
		faults = append(faults, errors.New("--tls-cert and --tls-key: give both or neither"))
	}
	if s.EndsTLS() && !s.URL.IsZero() && !strings.HasPrefix(s.URL.String(), "https:") {
		faults = append(faults, errors.New("--url: must be https, since the server speaks it"))
	}
	if slices.Contains(s.Auth, bridge.WebIDTLS) && !s.EndsTLS() {
		faults = append(faults, errors.New("--auth: webid-tls needs the server to end TLS itself, with --acme or --tls-cert"))
	}
	if s.Redirects() && !s.EndsTLS() {
		faults = append(faults, errors.New("--redirect-listen: needs the server to end TLS itself, with --acme or --tls-cert"))
	}
	if s.ACME {
		faults = append(faults, s.checkACME()...)
	}
	return faults
}

func (s *Serve) checkACME() (faults []error) {
	if s.TLSCert != "" {
		faults = append(faults, errors.New("--acme: cannot be combined with --tls-cert; choose one"))
	}
	if _, notAddress := netip.ParseAddr(s.Hostname()); s.URL.IsZero() || s.URL.Loopback() || notAddress == nil {
		faults = append(faults, errors.New("--acme: needs --url with a domain name that leads to this machine, such as https://example.org"))
	}
	if directory, err := url.Parse(s.ACMECA); err != nil || directory.Scheme != "https" || directory.Host == "" {
		faults = append(faults, fmt.Errorf("--acme-ca: %q is not the https URL of an ACME directory", s.ACMECA))
	}
	if s.ACMEEmail != "" && !strings.Contains(s.ACMEEmail, "@") {
		faults = append(faults, fmt.Errorf("--acme-email: %q is not an email address", s.ACMEEmail))
	}
	return faults
}
