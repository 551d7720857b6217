package cli

import (
	"crypto/tls"
	"errors"
	"fmt"
	"sync/atomic"
)

type tlsFlags struct {
	TLSCert string `group:"TLS" help:"Certificate chain in PEM, read again on SIGHUP." placeholder:"FILE"`
	TLSKey  string `group:"TLS" help:"Its private key."                                placeholder:"FILE"`
}

func (f *tlsFlags) useTLS(setup *serverSetup) error {
	switch {
	case f.TLSCert == "" && f.TLSKey == "":
		return nil
	case f.TLSCert == "" || f.TLSKey == "":
		return errors.New("--tls-cert and --tls-key go together")
	}
	var current atomic.Pointer[tls.Certificate]
	load := func() error {
		certificate, err := tls.LoadX509KeyPair(f.TLSCert, f.TLSKey)
		if err != nil {
			return fmt.Errorf("cannot load the TLS certificate: %w", err)
		}
		current.Store(&certificate)
		return nil
	}
	setup.onHangUp = append(setup.onHangUp, load)
	setup.config.TLS = &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return current.Load(), nil },
	}
	return load()
}
