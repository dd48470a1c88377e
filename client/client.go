// Package client is the Go client of settee: plain document calls, and
// serializable transactions of any size.
//
// [Dial] returns a [Client]. [Client.Collection] has the document calls, and
// [Client.Transact] runs a function as a transaction. [Client.Scan] and
// [Client.View] list documents without taking a lock.
//
// A collection is named "scope.collection", and "" is the default one. A key is
// any 1 to 246 bytes, or up to 250 in the default collection.
//
// Every call ends when its context does. The client never repeats a write that
// may have been applied: it reports [ErrAmbiguous] instead.
//
// In a cluster the client finds the node that leads its bucket, and follows a
// failover. A call that did not run is sent again until its context's deadline, or
// for 15 seconds if there is none, and then returns [ErrNoLeader].
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/model/wire"
)

// Options say where to connect, and as whom.
type Options struct {
	// Address is the host and port of the daemon's kv or kv_tls listener. In a
	// cluster any node will do. Commas separate several, in case one is down.
	Address string
	// Without a User the client does not log in, and can use only the anonymous bucket.
	User, Password string
	// Bucket defaults to the anonymous bucket or, with a User, to "default".
	Bucket string
	// TLS is nil for plain connections.
	TLS *tls.Config
	// MaxConnections bounds the pool, and defaults to 16. A call or a transaction
	// has a connection to itself, and waits for one if all are in use.
	MaxConnections int
}

// Client is a pool of connections to one bucket. It is safe for concurrent use.
type Client struct {
	pool *pool
	ids  sync.Map // of collections, by name
}

// Dial makes the first connection, so it reports a wrong address, login or
// bucket. Later ones are made as needed.
func Dial(ctx context.Context, opts Options) (*Client, error) {
	const defaultConnections = 16
	if opts.MaxConnections < 0 {
		return nil, fmt.Errorf("MaxConnections is %d; it cannot be negative", opts.MaxConnections)
	}
	if opts.User != "" {
		opts.Bucket = cmp.Or(opts.Bucket, "default")
	}
	p := newPool(cmp.Or(opts.MaxConnections, defaultConnections), wire.Options{
		Address: opts.Address, TLS: opts.TLS.Clone(), User: opts.User, Password: opts.Password, Bucket: opts.Bucket,
		Agent:    "settee-go",
		Features: []protocol.Feature{protocol.FeatureXError, protocol.FeatureAltRequest, protocol.FeatureDurability, protocol.FeatureCollections},
	})
	c, err := p.get(ctx, new(wire.Search))
	if err != nil {
		p.route.Close()
		return nil, err
	}
	p.put(c)
	return &Client{pool: p}, nil
}

// Close closes the idle connections, and the others as their calls and
// transactions end. Later calls return [ErrClosed].
func (c *Client) Close() error { return c.pool.close() }

// Collection returns the plain document calls of a collection. It does no I/O:
// a wrong name shows as [ErrUnknownCollection] from the first call.
func (c *Client) Collection(name string) Collection { return Collection{c, name} }

func (c *Client) run(ctx context.Context, collection string, do func(*conn, collectionID) error) error {
	conn, err := c.connect(ctx, []string{collection}, func(conn *conn, ids map[string]collectionID) error {
		return do(conn, ids[collection])
	})
	if err == nil {
		c.pool.put(conn)
	}
	return err
}

// connect runs do on a connection of the pool, and if that succeeds returns the
// connection, still in use. It tries once more where the client's own state was
// out of date and the daemon has done nothing: a connection that died in the
// pool, or the ID of a collection that was dropped and made again. In a cluster
// it tries for as long as the search for a leader lasts.
func (c *Client) connect(ctx context.Context, collections []string, do func(*conn, map[string]collectionID) error) (*conn, error) {
	var search wire.Search
	for redialed, refreshed := false, false; ; {
		conn, err := c.pool.get(ctx, &search)
		if err != nil {
			return nil, err
		}
		ids, err := c.resolve(ctx, conn, collections)
		if err == nil {
			err = do(conn, ids)
		}
		if err == nil {
			return conn, nil
		}
		_, moved := errors.AsType[leaderLost](err)
		moved = moved || conn.lost && c.pool.route.Clustered()
		died := conn.lost && conn.reused
		c.pool.put(conn)
		switch {
		case errors.Is(err, ErrAmbiguous):
			return nil, err
		case moved:
			if err := c.pool.route.Await(ctx, &search, err); err != nil {
				return nil, c.pool.explain(err)
			}
		case died && !redialed:
			redialed = true
		case errors.Is(err, ErrUnknownCollection) && !refreshed:
			refreshed = true
			for _, name := range collections {
				c.ids.Delete(name)
			}
		default:
			return nil, err
		}
	}
}

type collectionID uint32

func (c *Client) resolve(ctx context.Context, conn *conn, names []string) (map[string]collectionID, error) {
	ids := make(map[string]collectionID, 1)
	for _, name := range names {
		if id, cached := c.ids.Load(name); cached {
			ids[name] = id.(collectionID)
			continue
		}
		id, err := conn.lookUp(ctx, name)
		if err != nil {
			return nil, err
		}
		c.ids.Store(name, id)
		ids[name] = id
	}
	return ids, nil
}

func (c *conn) lookUp(ctx context.Context, collection string) (collectionID, error) {
	if collection == "" {
		return 0, nil
	}
	reply, err := c.call(ctx, &protocol.Packet{Opcode: protocol.OpGetCollectionID, Value: []byte(collection)})
	if err != nil {
		return 0, err
	}
	if len(reply.Extras) != 12 { // the manifest's uid, then the ID
		return 0, errMalformed
	}
	return collectionID(binary.BigEndian.Uint32(reply.Extras[8:])), nil
}
