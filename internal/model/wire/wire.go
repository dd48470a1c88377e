// Package wire is the client's side of a connection: it dials a daemon, logs in
// and selects a bucket. A [Route] does so at whichever node of a cluster leads it.
package wire

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/xdg-go/scram"

	"github.com/settee/settee/internal/model/protocol"
)

// Options say where to connect, and as whom.
type Options struct {
	Address string
	// TLS is nil for a plain connection.
	TLS *tls.Config
	// Agent names the client in HELLO. Without one there is no HELLO.
	Agent    string
	Features []protocol.Feature
	// Without a User there is no login, and without a Bucket none is selected.
	User, Password, Bucket string
}

// Conn is a connection. It is not safe for concurrent use.
type Conn struct {
	net.Conn
	// Packets reads what the server sends.
	Packets *protocol.Reader
	// Features are those that the server granted.
	Features protocol.Features

	routed
	out []byte
}

// Dial connects and does the handshake.
func Dial(ctx context.Context, opts Options) (*Conn, error) {
	dial := new(net.Dialer).DialContext
	if opts.TLS != nil {
		dial = (&tls.Dialer{Config: opts.TLS}).DialContext
	}
	socket, err := dial(ctx, "tcp", opts.Address)
	if err != nil {
		return nil, err
	}
	c := &Conn{Conn: socket, Packets: protocol.NewReader(socket)}
	stop := context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Unix(1, 0)) })
	if err = c.handshake(opts); !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return c, nil
}

func (c *Conn) handshake(opts Options) error {
	if opts.Agent != "" {
		hello := protocol.Packet{Opcode: protocol.OpHello, Key: []byte(opts.Agent)}
		for _, f := range opts.Features {
			hello.Value = binary.BigEndian.AppendUint16(hello.Value, uint16(f))
		}
		reply, err := c.Call(&hello)
		if err != nil {
			return fmt.Errorf("%s does not answer HELLO: %w", opts.Address, err)
		}
		for b := reply.Value; len(b) >= 2; b = b[2:] {
			c.Features |= protocol.FeatureSet(protocol.Feature(binary.BigEndian.Uint16(b)))
		}
	}
	if opts.User != "" {
		if err := c.login(opts.User, opts.Password); err != nil {
			return fmt.Errorf("cannot log in as %q: %w", opts.User, err)
		}
	}
	if opts.Bucket != "" {
		if _, err := c.Call(&protocol.Packet{Opcode: protocol.OpSelectBucket, Key: []byte(opts.Bucket)}); err != nil {
			return fmt.Errorf("cannot select the bucket %q: %w", opts.Bucket, err)
		}
	}
	return nil
}

// login uses SCRAM, so the password is never sent and the server proves that it knows it.
func (c *Conn) login(user, password string) error {
	client, err := scram.SHA512.NewClientUnprepped(user, password, "")
	if err != nil {
		return err
	}
	talk, challenge := client.NewConversation(), ""
	for _, op := range []protocol.Opcode{protocol.OpSASLAuth, protocol.OpSASLStep} {
		message, err := talk.Step(challenge)
		if err != nil {
			return err
		}
		reply, err := c.Call(&protocol.Packet{Opcode: op, Key: []byte("SCRAM-SHA512"), Value: []byte(message)})
		if err != nil && reply.Status != protocol.StatusAuthContinue {
			return err
		}
		challenge = string(reply.Value)
	}
	_, err = talk.Step(challenge)
	return err
}

// Send writes packets in one piece.
func (c *Conn) Send(packets ...*protocol.Packet) error {
	const largestKept = 256 << 10
	out := c.out[:0]
	for _, p := range packets {
		out = p.AppendTo(out)
	}
	if cap(out) <= largestKept {
		c.out = out
	}
	_, err := c.Write(out)
	return err
}

// Receive waits for the next packet, which is valid until the one after.
func (c *Conn) Receive() (protocol.Packet, error) {
	var p protocol.Packet
	err := c.Packets.Read(&p)
	return p, err
}

// Call sends a request and returns its reply. If the reply is a refusal, the
// error is that of [Conn.Refusal].
func (c *Conn) Call(request *protocol.Packet) (protocol.Packet, error) {
	if err := c.Send(request); err != nil {
		return protocol.Packet{}, err
	}
	reply, err := c.Receive()
	switch {
	case err != nil:
		return protocol.Packet{}, err
	case !reply.Response || reply.Opcode != request.Opcode || reply.Opaque != request.Opaque:
		return protocol.Packet{}, fmt.Errorf("sent %s and received an unrelated %s", request.Opcode, reply.Opcode)
	}
	return reply, c.Refusal(&reply)
}
