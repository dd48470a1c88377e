package server

import (
	"encoding/binary"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// keyState is what observe says of a key.
type keyState uint8

const (
	keyInMemory        keyState = 0x00
	keyOnDisk          keyState = 0x01
	keyNotFound        keyState = 0x80
	keyDeletedInMemory keyState = 0x81
)

// maxObserved bounds the keys of one request, as each may cost a read from disk.
const maxObserved = 4096

// observe tells of each key in a list whether its latest version is on disk. An
// entry is a vbucket, a key's length and the key.
func (c *conn) observe(p *protocol.Packet) error {
	const head = 4
	var reply []byte
	for n, list := 0, p.Value; len(list) > 0; n++ {
		if n == maxObserved {
			return protocol.Errorf(protocol.StatusTooBig, "observe takes at most %d keys", maxObserved)
		}
		if len(list) < head || len(list) < head+int(binary.BigEndian.Uint16(list[2:])) {
			return protocol.Invalidf("entry %d is cut short: each has a vbucket and a key's length, in 2 bytes each, and the key", n)
		}
		entry := list[:head+int(binary.BigEndian.Uint16(list[2:]))]
		state, cas, err := c.observeKey(document.VBucketID(binary.BigEndian.Uint16(entry)), entry[head:])
		if err != nil {
			return err
		}
		reply = protocol.AppendUint64s(append(append(reply, entry...), byte(state)), uint64(cas))
		list = list[len(entry):]
	}
	return c.succeed(p, reply, 0)
}

func (c *conn) observeKey(id document.VBucketID, key []byte) (keyState, document.CAS, error) {
	collection, key, err := kv.ParseKey(key, c.Has(protocol.FeatureCollections))
	if err == nil {
		err = c.permitIn(collection, config.Read)
	}
	if err != nil {
		return 0, 0, err
	}
	if !c.greeted {
		id = c.bucket.VBuckets.Of(key)
	}
	vbucket, err := c.bucket.VBuckets.Named(id)
	if err != nil {
		return 0, 0, err
	}
	// What is on disk may only have grown by the time the key is read.
	status, err := actorkit.Ask(vbucket, &messages.Inspect{})
	if err != nil {
		return 0, 0, err
	}
	finished := make(signal)
	r := &messages.Request{Caller: finished, Command: kv.Command{Op: kv.GetMeta, Collection: collection, Key: key, Replica: status.State == document.Replica}}
	vbucket.Send(r)
	<-finished
	switch res, stored := &r.Result, r.Result.Seqno <= status.Persisted; {
	case res.Err == kv.ErrNotFound:
		return keyNotFound, 0, nil
	case res.Err != nil:
		return 0, 0, res.Err
	case res.State == document.Live && stored:
		return keyOnDisk, res.CAS, nil
	case res.State == document.Live:
		return keyInMemory, res.CAS, nil
	case stored:
		return keyNotFound, 0, nil
	default:
		return keyDeletedInMemory, res.CAS, nil
	}
}

// signal is the Caller of a read that is waited for alone.
type signal chan struct{}

func (signal) Delayed()    {}
func (s signal) Finished() { close(s) }
