// Package testcert makes certificates for tests.
package testcert

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Identity is a certificate and its key, in memory and in PEM files.
type Identity struct {
	Pair              tls.Certificate
	CertFile, KeyFile string
}

// NewAuthority returns an identity that signs itself and can sign others.
func NewAuthority(tb testing.TB) *Identity {
	tb.Helper()
	return create(tb, nil, &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// Issue returns an identity for a client, or for a server on loopback.
func (id *Identity) Issue(tb testing.TB) *Identity {
	tb.Helper()
	return id.issue(tb, time.Time{})
}

// IssueExpired is Issue for an identity that expired a minute ago.
func (id *Identity) IssueExpired(tb testing.TB) *Identity {
	tb.Helper()
	return id.issue(tb, time.Now().Add(-time.Minute))
}

func (id *Identity) issue(tb testing.TB, notAfter time.Time) *Identity {
	tb.Helper()
	return create(tb, id, &x509.Certificate{
		NotAfter: notAfter,
		Subject:  pkix.Name{CommonName: "test peer"}, DNSNames: []string{"localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
}

// Pool returns a pool that trusts this identity alone.
func (id *Identity) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(id.Pair.Leaf)
	return pool
}

func create(tb testing.TB, issuer *Identity, template *x509.Certificate) *Identity {
	tb.Helper()
	check := func(err error) {
		if err != nil {
			tb.Fatal(err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), cmp.Or(template.NotAfter, time.Now().Add(365*24*time.Hour))
	parent, signer := template, any(key)
	if issuer != nil {
		parent, signer = issuer.Pair.Leaf, issuer.Pair.PrivateKey
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(err)
	dir := tb.TempDir()
	id := &Identity{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	check(os.WriteFile(id.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	check(os.WriteFile(id.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	id.Pair, err = tls.LoadX509KeyPair(id.CertFile, id.KeyFile)
	check(err)
	return id
}
