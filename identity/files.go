package identity

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
)

// checkFiles finds a wrong path at start-up, since no retry would mend it.
func (f fetcher) checkFiles() error {
	var keysErr error
	if f.issuer.JWKSFile != "" {
		_, keysErr = readFile("key-set file", f.issuer.JWKSFile)
	}
	_, tokenErr := f.token()
	_, transportErr := f.transport()
	return errors.Join(keysErr, tokenErr, transportErr)
}

// do sends a request with the issuer's CA and token. Both files are read each
// time, because Kubernetes renews them in place.
func (f fetcher) do(request *http.Request) (*http.Response, error) {
	token, err := f.token()
	if err != nil {
		return nil, err
	}
	if token != "" && f.issuer.getsToken(request.URL) {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	client := *f.client
	client.Transport, err = f.transport()
	if err != nil {
		return nil, err
	}
	return client.Do(request)
}

// getsToken reports whether a URL is on the origin that the operator named. A
// discovery document or a redirect must not choose who learns the token.
func (i Issuer) getsToken(target *url.URL) bool {
	named, err := url.Parse(cmp.Or(i.JWKSURL, i.URL))
	return err == nil && target.Scheme == named.Scheme && sameHost(target, named.Host)
}

// token returns "" if the issuer has no token file.
func (f fetcher) token() (string, error) {
	if f.issuer.TokenFile == "" {
		return "", nil
	}
	data, err := readFile("token file", f.issuer.TokenFile)
	if err != nil {
		return "", err
	}
	words := strings.Fields(string(data))
	if len(words) != 1 {
		return "", fmt.Errorf("the token file %q must hold one token and nothing else", f.issuer.TokenFile)
	}
	return words[0], nil
}

func (f fetcher) transport() (http.RoundTripper, error) {
	if f.issuer.CAFile == "" {
		return f.client.Transport, nil
	}
	base, ok := cmp.Or(f.client.Transport, http.DefaultTransport).(*http.Transport)
	if !ok {
		return nil, errors.New("a CA file needs an HTTP client whose transport is an *http.Transport")
	}
	data, err := readFile("CA file", f.issuer.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("the CA file %q holds no PEM certificate", f.issuer.CAFile)
	}
	transport := base.Clone()
	transport.DisableKeepAlives = true // It serves one request.
	transport.TLSClientConfig = cmp.Or(transport.TLSClientConfig, new(tls.Config))
	transport.TLSClientConfig.RootCAs, transport.TLSClientConfig.InsecureSkipVerify = roots, false
	return transport, nil
}

func readFile(kind, path string) ([]byte, error) {
	file, err := os.Open(path) //nolint:gosec // The operator names the file.
	if err != nil {
		return nil, fmt.Errorf("cannot read the %s: %w", kind, err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxDocumentBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the %s: %w", kind, err)
	}
	if len(data) > maxDocumentBytes {
		return nil, fmt.Errorf("the %s %q is over the limit of %d bytes", kind, path, maxDocumentBytes)
	}
	return data, nil
}
