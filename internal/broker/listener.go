package broker

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxRequestBytes is Kafka's default for socket.request.max.bytes.
const maxRequestBytes = 100 << 20

// listener gives kfake the address to advertise, and guards it from what is not Kafka.
type listener struct {
	net.Listener
	local      string
	advertised address
}

func listen(addr, advertise string) (*listener, error) {
	if advertise != "" {
		host, port, _ := net.SplitHostPort(advertise)
		if _, err := strconv.ParseUint(port, 10, 16); err != nil || host == "" {
			return nil, fmt.Errorf("the address to advertise, %q, is not HOST:PORT", advertise)
		}
	}
	inner, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("start the broker: %w", err)
	}
	local := inner.Addr().String()
	if tcp, ok := inner.Addr().(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		local = net.JoinHostPort("127.0.0.1", strconv.Itoa(tcp.Port))
	}
	return &listener{Listener: inner, local: local, advertised: address(cmp.Or(advertise, local))}, nil
}

func (l *listener) Addr() net.Addr { return l.advertised }

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &guardedConn{Conn: conn, reader: bufio.NewReader(conn)}, nil
}

type address string

func (address) Network() string  { return "tcp" }
func (a address) String() string { return string(a) }

// guardedConn checks the head of each request. kfake allocates whatever size it reads there, and
// panics on an unknown request, so a browser pointed at its port could end it.
type guardedConn struct {
	net.Conn
	reader *bufio.Reader
	left   int // bytes of the current request
}

func (c *guardedConn) Read(p []byte) (int, error) {
	if c.left == 0 {
		head, err := c.reader.Peek(6)
		if err != nil {
			return 0, err
		}
		size, key := binary.BigEndian.Uint32(head), int16(binary.BigEndian.Uint16(head[4:]))
		if size < 8 || size > maxRequestBytes || kmsg.RequestForKey(key) == nil {
			return 0, errors.New("not a Kafka request")
		}
		c.left = 4 + int(size)
	}
	n, err := c.reader.Read(p[:min(len(p), c.left)])
	c.left -= n
	return n, err
}
