package config

import (
	"errors"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
)

// TLS holds the settings for serving https without a proxy.
type TLS struct {
	TLSCert string `name:"tls-cert" placeholder:"FILE" help:"Certificate chain in PEM; the server then speaks https itself."`
	TLSKey  string `name:"tls-key" placeholder:"FILE" help:"Its private key in PEM."`
}

// EndsTLS reports whether the server speaks https itself.
func (c *TLS) EndsTLS() bool { return c.TLSCert != "" }

func (s *Serve) checkTLS() (faults []error) {
	if (s.TLSCert == "") != (s.TLSKey == "") {
		faults = append(faults, errors.New("--tls-cert and --tls-key: give both or neither"))
	}
	if s.EndsTLS() && !s.URL.IsZero() && !strings.HasPrefix(s.URL.String(), "https:") {
		faults = append(faults, errors.New("--url: must be https, since the server speaks it"))
	}
	if slices.Contains(s.Auth, bridge.WebIDTLS) && !s.EndsTLS() {
		faults = append(faults, errors.New("--auth: webid-tls needs the server to end TLS itself, with --tls-cert"))
	}
	return faults
}
