package kafkago

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"strings"

	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/pipeline/internal/fault"
)

// A broker that disagrees with its client about TLS or SASL just hangs up, as one that is
// restarting does. The functions here tell the two apart by connecting to it once more the other
// way. Such a connection carries no secret and is never used for work.

// explainGreeting returns a refusal if TLS is why the first request on a connection failed.
func (d *dialer) explainGreeting(ctx context.Context, addr string, err error) error {
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fault.Refused("the broker's TLS certificate is not trusted: %w", untrusted.Err)
	}
	if isAlert(err) {
		return fault.Refused("the broker ended the TLS handshake; it may need a client certificate that it trusts: %w", err)
	}
	var otherWay *tls.Config
	if d.tls == nil {
		otherWay = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	c, otherErr := open(ctx, addr, otherWay, func(_ context.Context, c *conn) error { return c.greet() })
	if otherErr == nil {
		c.close()
	}
	_, sawCertificate := errors.AsType[*tls.CertificateVerificationError](otherErr)
	switch {
	case d.tls != nil && otherErr == nil:
		return fault.Refused("TLS is on, but the broker does not use it on this port")
	case d.tls == nil && (otherErr == nil || sawCertificate || isAlert(otherErr)):
		return fault.Refused("the broker expects TLS on this port, and TLS is off")
	}
	return err
}

// isAlert tells whether the peer refused a TLS handshake. crypto/tls has no type for that. Java
// also sends alerts when it merely closes a connection, and those are not refusals.
func isAlert(err error) bool {
	alert, ok := errors.AsType[*net.OpError](err)
	if !ok || alert.Op != "remote error" {
		return false
	}
	text := alert.Err.Error()
	return strings.Contains(text, "certificate") || strings.Contains(text, "handshake failure") ||
		strings.Contains(text, "protocol version")
}

// missingLogin returns a refusal if the broker wants SASL and this client has none.
func (d *dialer) missingLogin(ctx context.Context, addr string) error {
	if d.sasl != nil {
		return nil
	}
	var offer *saslhandshake.Response
	c, err := open(ctx, addr, d.tls, func(_ context.Context, c *conn) (err error) {
		if err = c.greet(); err == nil {
			offer, err = roundTrip[*saslhandshake.Response](c, &saslhandshake.Request{Mechanism: "PLAIN"})
		}
		return err
	})
	if err == nil {
		c.close()
		if offer.ErrorCode == 0 || offer.ErrorCode == kerr.UnsupportedSaslMechanism.Code {
			return fault.Refused("broker %s expects a SASL login (%s), and none is set", addr, cmp.Or(strings.Join(offer.Mechanisms, ", "), "PLAIN"))
		}
	}
	return nil
}
