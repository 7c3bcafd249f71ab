// Package certs supplies TLS certificates, from the operator's files or by ACME.
package certs

import (
	"crypto/tls"
	"log/slog"
	"sync"
	"time"
)

// rereadAfter bounds both how stale a certificate is and what handshakes cost.
const rereadAfter = 2 * time.Second

// Files is a certificate chain and its key, which another program may renew.
type Files struct {
	chain, key string
	log        *slog.Logger

	mu      sync.Mutex
	current *tls.Certificate
	read    time.Time
	faulty  bool
}

// OpenFiles fails unless the two PEM files are a pair.
func OpenFiles(chain, key string, log *slog.Logger) (*Files, error) {
	certificate, err := tls.LoadX509KeyPair(chain, key)
	if err != nil {
		return nil, err
	}
	return &Files{chain: chain, key: key, log: log, current: &certificate, read: time.Now()}, nil
}

// GetCertificate is for tls.Config. While the files are no pair, as in the
// middle of a renewal, it keeps to the last one.
func (f *Files) GetCertificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.read) < rereadAfter {
		return f.current, nil
	}
	certificate, err := tls.LoadX509KeyPair(f.chain, f.key)
	if err == nil {
		f.current = &certificate
	} else if !f.faulty {
		f.log.Warn("--tls-cert and --tls-key cannot be read, so the last certificate stays in use", "error", err)
	}
	f.read, f.faulty = time.Now(), err != nil
	return f.current, nil
}
