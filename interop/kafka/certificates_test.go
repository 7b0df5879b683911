//go:build interop

package kafka

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"time"
)

// identity is a key and its certificate, both in one PEM file.
type identity struct {
	file        string
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// newIdentity makes one for 127.0.0.1, or with no issuer a certificate authority.
func newIdentity(dir, name string, issuer *identity) (*identity, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	id := &identity{file: filepath.Join(dir, name+".pem"), key: key, certificate: &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Now().Add(-time.Hour),
		NotAfter:              time.Now().Add(time.Hour),
		IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
		DNSNames:              []string{name + ".test"},
		IsCA:                  issuer == nil,
		BasicConstraintsValid: true,
	}}
	var text []byte
	if issuer == nil {
		issuer = id
	} else {
		private, err := x509.MarshalPKCS8PrivateKey(key)
		if err != nil {
			return nil, err
		}
		text = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})
	}
	signed, err := x509.CreateCertificate(rand.Reader, id.certificate, issuer.certificate, &key.PublicKey, issuer.key)
	if err != nil {
		return nil, err
	}
	if id.certificate, err = x509.ParseCertificate(signed); err != nil {
		return nil, err
	}
	text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})...)
	return id, os.WriteFile(id.file, text, 0o600)
}
