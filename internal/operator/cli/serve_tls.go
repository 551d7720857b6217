package cli

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

const certificatePollInterval = time.Second

type tlsFlags struct {
	TLSCert string `group:"TLS" help:"Certificate chain in PEM, read again when it changes." placeholder:"FILE"`
	TLSKey  string `group:"TLS" help:"Its private key."                                      placeholder:"FILE"`
}

func (f *tlsFlags) useTLS(ctx context.Context, setup *serverSetup) error {
	switch {
	case f.TLSCert == "" && f.TLSKey == "":
		return nil
	case f.TLSCert == "" || f.TLSKey == "":
		return errors.New("--tls-cert and --tls-key go together")
	}
	pair := &keyPair{certFile: f.TLSCert, keyFile: f.TLSKey}
	if err := pair.load(); err != nil {
		return err
	}
	setup.onHangUp = append(setup.onHangUp, pair.load)
	setup.config.TLS = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return pair.current.Load(), nil },
	}
	// A pipe can be read only once.
	if isRegularFile(f.TLSCert) && isRegularFile(f.TLSKey) {
		ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
		setup.onStop = append(setup.onStop, func() error {
			stop()
			return nil
		})
		go pair.watch(ctx, setup.config.Logger)
	}
	return nil
}

func isRegularFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

// keyPair is the last good certificate and key in two files.
type keyPair struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]

	mu sync.Mutex
	// certPEM and keyPEM are what current was parsed from.
	certPEM, keyPEM []byte
}

// load compares content, since a renewal by a symlink swap or a copy can keep a file's size and time.
func (p *keyPair) load() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	certPEM, certErr := os.ReadFile(p.certFile)
	keyPEM, keyErr := os.ReadFile(p.keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return fmt.Errorf("cannot load the TLS certificate: %w", err)
	}
	if p.current.Load() != nil && bytes.Equal(certPEM, p.certPEM) && bytes.Equal(keyPEM, p.keyPEM) {
		return nil
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return fmt.Errorf("cannot load the TLS certificate: %w", err)
	}
	p.certPEM, p.keyPEM = certPEM, keyPEM
	p.current.Store(&certificate)
	return nil
}

// watch loads the files until ctx is done, and logs each failure once.
func (p *keyPair) watch(ctx context.Context, logger *slog.Logger) {
	ticker := time.NewTicker(certificatePollInterval)
	defer ticker.Stop()
	logged := ""
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		before := p.current.Load()
		err := p.load()
		switch {
		case err == nil:
			logged = ""
		case err.Error() != logged:
			logged = err.Error()
			logger.WarnContext(ctx, "the old TLS certificate stays in use", "error", err)
		}
		if p.current.Load() != before {
			logger.InfoContext(ctx, "loaded a new TLS certificate")
		}
	}
}
