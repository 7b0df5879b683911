package kafkago

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/apiversions"
	"github.com/segmentio/kafka-go/protocol/saslauthenticate"
	"github.com/segmentio/kafka-go/protocol/saslhandshake"
	"github.com/segmentio/kafka-go/sasl"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/klproj/klproj/pipeline/internal/fault"
)

const (
	clientID    = "klproj"
	dialTimeout = 10 * time.Second
)

var errSilent = fmt.Errorf("no answer within %v", dialTimeout)

// newestVersions caps the version of each request that this client sends.
var newestVersions = map[protocol.ApiKey]int16{
	protocol.Produce:          8,
	protocol.Fetch:            11,
	protocol.ListOffsets:      5,
	protocol.Metadata:         12,
	protocol.OffsetCommit:     7,
	protocol.OffsetFetch:      5,
	protocol.FindCoordinator:  2,
	protocol.JoinGroup:        5,
	protocol.Heartbeat:        0, // in later versions kafka-go reads the throttle time as the error code
	protocol.LeaveGroup:       2,
	protocol.SyncGroup:        3,
	protocol.SaslHandshake:    1,
	protocol.CreateTopics:     4,
	protocol.DescribeConfigs:  3,
	protocol.SaslAuthenticate: 1,
}

// dialer makes connections that are ready for requests.
type dialer struct {
	tls  *tls.Config    // nil for plain text
	sasl sasl.Mechanism // nil for no login
	user string
}

func (d *dialer) dial(ctx context.Context, addr string) (*conn, error) {
	var greeted error
	c, err := open(ctx, addr, d.tls, func(ctx context.Context, c *conn) error {
		if greeted = c.greet(); greeted != nil || d.sasl == nil {
			return greeted
		}
		return d.logIn(ctx, c)
	})
	if greeted != nil && !errors.Is(err, errSilent) {
		return nil, d.explainGreeting(ctx, addr, greeted)
	}
	return c, err
}

// open connects and runs prepare. The TLS handshake is part of prepare's first request.
func open(ctx context.Context, addr string, secure *tls.Config, prepare func(context.Context, *conn) error) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	stream := socket
	if secure != nil {
		if secure.ServerName == "" {
			secure = secure.Clone()
			secure.ServerName, _, _ = net.SplitHostPort(addr)
		}
		stream = tls.Client(socket, secure)
	}
	c := &conn{Conn: protocol.NewConn(stream, clientID), socket: socket}
	unwatch := context.AfterFunc(ctx, c.close)
	err = prepare(ctx, c)
	if !unwatch() {
		err = errSilent
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// greet agrees on the versions of requests.
func (c *conn) greet() error {
	if err := protocol.WriteRequest(c, 0, 0, clientID, new(apiversions.Request)); err != nil {
		return err
	}
	// kafka-go would trust the lengths in a reply from a server of another kind.
	head, err := c.Peek(4)
	if err != nil {
		return err
	}
	if head[0] != 0 || head[1] != 0 {
		return errors.New("the answer is not Kafka's")
	}
	_, message, err := protocol.ReadResponse(c.Conn, protocol.ApiVersions, 0)
	reply, ok := message.(*apiversions.Response)
	if err != nil || !ok {
		return fmt.Errorf("read the broker's versions: %w", err)
	}
	c.versions = map[protocol.ApiKey]int16{}
	for _, api := range reply.ApiKeys {
		if newest, ok := newestVersions[protocol.ApiKey(api.ApiKey)]; ok {
			c.versions[protocol.ApiKey(api.ApiKey)] = min(newest, api.MaxVersion)
		}
	}
	c.SetVersions(c.versions)
	return fault.Code(reply.ErrorCode, "", "")
}

func (d *dialer) logIn(ctx context.Context, c *conn) error {
	offer, err := roundTrip[*saslhandshake.Response](c, &saslhandshake.Request{Mechanism: d.sasl.Name()})
	switch {
	case err != nil:
		return fmt.Errorf("start the SASL login: %w", err)
	case offer.ErrorCode == kerr.IllegalSaslState.Code:
		return fault.Refused("SASL is set, but the broker does not use it on this port")
	case offer.ErrorCode != 0:
		return fault.Refused("the broker does not offer the SASL mechanism %s, only %s",
			d.sasl.Name(), strings.Join(offer.Mechanisms, ", "))
	}
	session, answer, err := d.sasl.Start(ctx)
	for done := false; !done && err == nil; {
		started := time.Now()
		reply, failed := roundTrip[*saslauthenticate.Response](c, &saslauthenticate.Request{AuthBytes: answer})
		if failed != nil {
			return fmt.Errorf("SASL login as %q: %w", d.user, failed)
		}
		if reply.ErrorCode != 0 {
			return fault.Refused("the broker does not accept the user name %q with this password (SASL %s)", d.user, d.sasl.Name())
		}
		if reply.SessionLifetimeMs > 0 {
			c.expires = started.Add(time.Duration(reply.SessionLifetimeMs) * time.Millisecond / 4 * 3)
		}
		done, answer, err = session.Next(ctx, reply.AuthBytes)
	}
	if err != nil {
		return fault.Refused("SASL %s login as %q: %w", d.sasl.Name(), d.user, err)
	}
	return nil
}
