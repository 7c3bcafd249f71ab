// Package certs supplies TLS certificates, from the operator's files or by ACME.
package certs

import (
	"crypto/tls"
	"log/slog"
	"sync"
	"time"
)

// rereadAfter limits both how long a renewed certificate goes unnoticed and how often
// handshakes read the files.
const rereadAfter = 2 * time.Second

// Files is a certificate chain and its key, which another program may renew.
type Files struct {
	chain, key string
	log        *slog.Logger

	mu       sync.Mutex
	current  *tls.Certificate
	loadedAt time.Time
	failing  bool
}

// OpenFiles fails unless the two PEM files hold a certificate and its matching key.
func OpenFiles(chain, key string, log *slog.Logger) (*Files, error) {
	certificate, err := tls.LoadX509KeyPair(chain, key)
	if err != nil {
		return nil, err
	}
	return &Files{chain: chain, key: key, log: log, current: &certificate, loadedAt: time.Now()}, nil
}

// GetCertificate is for tls.Config. While the files do not match, as in the middle of a
// renewal, it returns the last good certificate.
func (f *Files) GetCertificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.loadedAt) < rereadAfter {
		return f.current, nil
	}
	certificate, err := tls.LoadX509KeyPair(f.chain, f.key)
	if err == nil {
		f.current = &certificate
	} else if !f.failing {
		f.log.Warn("--tls-cert and --tls-key cannot be read, so the last certificate stays in use", "error", err)
	}
	f.loadedAt, f.failing = time.Now(), err != nil
	return f.current, nil
}
