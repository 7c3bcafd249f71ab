package server

import (
	"crypto/tls"
	"fmt"
	"slices"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/config"
)

// newTLS returns nil unless the server speaks https itself.
func newTLS(cfg *config.Serve) (*tls.Config, error) {
	if !cfg.EndsTLS() {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(cfg.TLSCert, cfg.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	settings := &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	if slices.Contains(cfg.Auth, bridge.WebIDTLS) {
		// The profile vouches for the key, so no authority need have signed it.
		settings.ClientAuth = tls.RequestClientCert
	}
	return settings, nil
}
