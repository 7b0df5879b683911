package kafkatest

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
)

// Proxy stands between one test's clients and plain-text brokers, to cut or stall them without
// disturbing other tests. It puts its own ports in the brokers' replies, so clients stay on it.
type Proxy struct {
	brokers   []string
	rewrites  [][2][]byte
	listeners []net.Listener
	running   sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond
	open    map[net.Conn]bool
	down    bool
	stalled bool
}

// NewProxy starts a proxy for the brokers. It stops when the test ends.
func NewProxy(t testing.TB, brokers []string) *Proxy {
	t.Helper()
	p := &Proxy{open: map[net.Conn]bool{}}
	p.changed = sync.NewCond(&p.mu)
	t.Cleanup(p.close)
	for _, broker := range brokers {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		p.listeners, p.brokers = append(p.listeners, listener), append(p.brokers, listener.Addr().String())
		p.rewrites = append(p.rewrites, [2][]byte{onTheWire(broker), onTheWire(listener.Addr().String())})
	}
	for i, listener := range p.listeners {
		p.running.Go(func() { p.accept(listener, brokers[i]) })
	}
	return p
}

// onTheWire is an address as every version of every reply holds it: the host, then the port.
func onTheWire(addr string) []byte {
	parsed := netip.MustParseAddrPort(addr)
	return binary.BigEndian.AppendUint32([]byte(parsed.Addr().String()), uint32(parsed.Port()))
}

// Brokers lists the addresses to give to clients.
func (p *Proxy) Brokers() []string { return p.brokers }

// Cut closes all connections, and each new one until Restore: the brokers are down.
func (p *Proxy) Cut() { p.set(true, false) }

// Stall keeps connections open but passes nothing on until Restore: the brokers hang.
func (p *Proxy) Stall() { p.set(false, true) }

// Restore lets traffic through again, with whatever a stall held back.
func (p *Proxy) Restore() { p.set(false, false) }

func (p *Proxy) set(down, stalled bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down, p.stalled = down, stalled
	if down {
		for conn := range p.open {
			_ = conn.Close()
		}
	}
	p.changed.Broadcast()
}

func (p *Proxy) close() {
	for _, listener := range p.listeners {
		_ = listener.Close()
	}
	p.Cut()
	p.running.Wait()
}

func (p *Proxy) accept(listener net.Listener, broker string) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() {
			defer client.Close()
			server, err := net.Dial("tcp", broker)
			if err != nil {
				return
			}
			p.running.Go(func() { p.relay(server, client, nil) })
			p.relay(client, server, p.rewrites)
		})
	}
}

// relay passes on one request or reply at a time, and closes both ends when either fails.
func (p *Proxy) relay(to, from net.Conn, rewrites [][2][]byte) {
	defer to.Close()
	defer from.Close()
	if !p.track(from) {
		return
	}
	defer p.forget(from)
	var frame bytes.Buffer
	for {
		frame.Reset()
		if _, err := io.CopyN(&frame, from, 4); err != nil {
			return
		}
		if _, err := io.CopyN(&frame, from, int64(binary.BigEndian.Uint32(frame.Bytes()))); err != nil {
			return
		}
		for _, rewrite := range rewrites {
			for at := bytes.Index(frame.Bytes(), rewrite[0]); at >= 0; at = bytes.Index(frame.Bytes(), rewrite[0]) {
				copy(frame.Bytes()[at:], rewrite[1])
			}
		}
		p.awaitFlow()
		if _, err := frame.WriteTo(to); err != nil {
			return
		}
	}
}

func (p *Proxy) track(conn net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.down {
		p.open[conn] = true
	}
	return !p.down
}

func (p *Proxy) forget(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.open, conn)
}

func (p *Proxy) awaitFlow() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.stalled {
		p.changed.Wait()
	}
}
