package kafkago

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/twmb/franz-go/pkg/kmsg"
)

// maxReplyBytes is well above the largest record batch that a broker takes by default, 100 MiB.
const maxReplyBytes = 512 << 20

var formatter = kmsg.NewRequestFormatter(kmsg.FormatterClientID(clientID))

// exchange is a round trip whose reply is read into buffer, and points into it.
func (c *conn) exchange(request kmsg.Request, reply kmsg.Response, buffer *[]byte) error {
	const correlation = -1 // kafka-go counts its own requests from 1
	*buffer = formatter.AppendRequest((*buffer)[:0], request, correlation)
	if _, err := c.Write(*buffer); err != nil {
		return err
	}
	head, err := c.Peek(8)
	if err != nil {
		return err
	}
	size := binary.BigEndian.Uint32(head)
	if size < 5 || size > maxReplyBytes || int32(binary.BigEndian.Uint32(head[4:])) != correlation {
		return fmt.Errorf("a reply of %d bytes that does not fit the request", size)
	}
	if need := 4 + int(size); cap(*buffer) < need {
		*buffer = make([]byte, need, need+need/8)
	}
	*buffer = (*buffer)[:4+size]
	if _, err := io.ReadFull(c.Conn, *buffer); err != nil {
		return err
	}
	body := (*buffer)[8:]
	if reply.IsFlexible() {
		if body[0] != 0 {
			return errors.New("a reply with unknown fields in its header")
		}
		body = body[1:]
	}
	return reply.ReadFrom(body)
}
