package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"
)

// Secret is a string that hides itself when it is printed, logged or encoded.
type Secret string

const hidden = "[hidden]"

// Format hides the secret from every verb of package fmt.
func (Secret) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte(hidden)) }

// MarshalText hides the secret from JSON, YAML and log/slog.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }

// Password returns the SASL password, from its file if one is named.
func (k Kafka) Password() (Secret, error) {
	if k.SASLPasswordFile == "" {
		return k.SASLPassword, nil
	}
	text, err := readText(k.SASLPasswordFile)
	if err != nil {
		return "", fmt.Errorf("sasl-password-file: %w", err)
	}
	return Secret(strings.TrimRight(string(text), "\r\n")), nil
}

// TLSConfig loads the certificates. It returns nil if no TLS setting is in use.
func (k Kafka) TLSConfig() (*tls.Config, error) {
	if !k.TLS && k.TLSCA == "" && k.TLSCert == "" && k.TLSServerName == "" {
		return nil, nil
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: k.TLSServerName}
	if k.TLSCA != "" {
		pem, err := os.ReadFile(k.TLSCA)
		if err != nil {
			return nil, fmt.Errorf("tls-ca: %w", err)
		}
		c.RootCAs = x509.NewCertPool()
		if !c.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("tls-ca: %s holds no PEM certificate", k.TLSCA)
		}
	}
	if k.TLSCert != "" {
		pair, err := tls.LoadX509KeyPair(k.TLSCert, k.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("tls-cert and tls-key: %w", err)
		}
		c.Certificates = []tls.Certificate{pair}
	}
	return c, nil
}
