package kafkago

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/segmentio/kafka-go/protocol"
)

const (
	requestTimeout = 30 * time.Second
	// maxIdle is below the idle limits of brokers and of common load balancers.
	maxIdle = 50 * time.Second
)

var errClosed = errors.New("the Kafka client is closed")

// pool lends out connections, each to one request at a time, so that a fetch that waits never
// holds up a heartbeat or a produce.
type pool struct {
	dialer *dialer
	alive  context.Context
	cancel context.CancelFunc

	mu   sync.Mutex
	idle map[string][]*conn // by address, the last used at the end
}

// conn is a connection that has agreed on versions and logged in.
type conn struct {
	*protocol.Conn
	socket   net.Conn
	versions map[protocol.ApiKey]int16
	used     time.Time
	expires  time.Time // when the login runs out, or zero
}

func newPool(d *dialer) *pool {
	alive, cancel := context.WithCancel(context.Background())
	return &pool{dialer: d, alive: alive, cancel: cancel, idle: map[string][]*conn{}}
}

// call sends one request to a broker and returns its reply.
func call[R protocol.Message](ctx context.Context, p *pool, addr string, request protocol.Message) (reply R, err error) {
	err = p.use(ctx, addr, requestTimeout, func(c *conn) error {
		reply, err = roundTrip[R](c, request)
		return err
	})
	return reply, err
}

func roundTrip[R protocol.Message](c *conn, request protocol.Message) (R, error) {
	message, err := c.RoundTrip(request)
	reply, ok := message.(R)
	if err == nil && !ok {
		err = fmt.Errorf("a %T in reply to a %T", message, request)
	}
	return reply, err
}

// use runs exchange on a connection to addr. The end of ctx or of the pool breaks it off at once.
func (p *pool) use(ctx context.Context, addr string, timeout time.Duration, exchange func(*conn) error) error {
	if err := p.ended(ctx); err != nil {
		return err
	}
	c, err := p.take(ctx, addr)
	if err == nil {
		if err = p.exchange(ctx, c, timeout, exchange); err == nil {
			p.put(addr, c)
			return nil
		}
	}
	if err := p.ended(ctx); err != nil {
		return err
	}
	// What broke one connection has most likely broken the others to that broker.
	p.drop(addr)
	return fmt.Errorf("broker %s: %w", addr, err)
}

// exchange closes c if it fails.
func (p *pool) exchange(ctx context.Context, c *conn, timeout time.Duration, exchange func(*conn) error) error {
	_ = c.SetDeadline(time.Now().Add(timeout))
	unwatchCall, unwatchPool := context.AfterFunc(ctx, c.close), context.AfterFunc(p.alive, c.close)
	err := exchange(c)
	if callLives, poolLives := unwatchCall(), unwatchPool(); err == nil && (!callLives || !poolLives) {
		err = net.ErrClosed
	}
	if err != nil {
		c.close()
	}
	return err
}

func (p *pool) ended(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if p.alive.Err() != nil {
		return errClosed
	}
	return nil
}

func (p *pool) take(ctx context.Context, addr string) (*conn, error) {
	if c := p.takeIdle(addr); c != nil {
		return c, nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(p.alive, cancel)()
	return p.dialer.dial(ctx, addr)
}

func (p *pool) takeIdle(addr string) *conn {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	for idle := p.idle[addr]; len(idle) > 0; idle = p.idle[addr] {
		c := idle[len(idle)-1]
		p.idle[addr] = idle[:len(idle)-1]
		if now.Sub(c.used) < maxIdle && (c.expires.IsZero() || now.Before(c.expires)) {
			return c
		}
		c.close()
	}
	return nil
}

func (p *pool) put(addr string, c *conn) {
	c.used = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.alive.Err() != nil {
		c.close()
		return
	}
	p.idle[addr] = append(p.idle[addr], c)
}

func (p *pool) drop(addr string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.idle[addr] {
		c.close()
	}
	delete(p.idle, addr)
}

func (p *pool) close() {
	p.cancel()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, idle := range p.idle {
		for _, c := range idle {
			c.close()
		}
	}
	clear(p.idle)
}

// close shuts the socket itself, since closing TLS writes to a peer that may not be reading.
func (c *conn) close() { _ = c.socket.Close() }
