package server

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// form is how one opcode spells a document command and its reply.
type form struct {
	op    kv.Op
	takes part
	// extras lists the lengths that they may have; a sub-document command checks its own.
	extras []int
	subdoc bool
	// variants, if set, are the forms among which a request's extras choose, and
	// meta is set in those.
	variants map[protocol.Opcode]*form
	meta     bool

	// quiet leaves out the reply to a read that misses, or to a write that succeeds.
	quiet bool
	// key, flags and value say what the reply has.
	key, flags, value bool
	replica           bool
}

var forms = func() map[protocol.Opcode]*form {
	const change = hasCAS
	const body = hasValue | hasDatatype
	get := form{op: kv.Get, extras: []int{0}, flags: true, value: true}
	gat := form{op: kv.GetAndTouch, takes: hasExtras, extras: []int{4}, flags: true, value: true}
	all := map[protocol.Opcode]*form{
		protocol.OpGetReplica: {op: kv.Get, extras: []int{0}, flags: true, value: true, replica: true},
		protocol.OpTouch:      {op: kv.Touch, takes: hasExtras, extras: []int{4}},
		protocol.OpGetAndLock: {op: kv.GetAndLock, takes: hasExtras, extras: []int{0, 4}, flags: true, value: true},
		protocol.OpUnlock:     {op: kv.Unlock, takes: hasCAS, extras: []int{0}},
	}
	add := func(loud, quiet protocol.Opcode, f form) {
		all[loud] = new(f)
		f.quiet = true
		all[quiet] = &f
	}
	add(protocol.OpGet, protocol.OpGetQ, get)
	add(protocol.OpGetAndTouch, protocol.OpGATQ, gat)
	get.key, gat.key = true, true
	add(protocol.OpGetK, protocol.OpGetKQ, get)
	add(protocol.OpGATK, protocol.OpGATKQ, gat)
	add(protocol.OpGetMeta, protocol.OpGetMetaQ, form{op: kv.GetMeta, takes: hasExtras, extras: []int{0, 1}})
	add(protocol.OpSet, protocol.OpSetQ, form{op: kv.Set, takes: hasExtras | body | change, extras: []int{8}})
	add(protocol.OpAdd, protocol.OpAddQ, form{op: kv.Add, takes: hasExtras | body, extras: []int{8}})
	add(protocol.OpReplace, protocol.OpReplaceQ, form{op: kv.Replace, takes: hasExtras | body | change, extras: []int{8}})
	add(protocol.OpDelete, protocol.OpDeleteQ, form{op: kv.Delete, takes: change, extras: []int{0}})
	add(protocol.OpAppend, protocol.OpAppendQ, form{op: kv.Append, takes: body | change, extras: []int{0}})
	add(protocol.OpPrepend, protocol.OpPrependQ, form{op: kv.Prepend, takes: body | change, extras: []int{0}})
	add(protocol.OpIncrement, protocol.OpIncrementQ, form{op: kv.Increment, takes: hasExtras | change, extras: []int{20}})
	add(protocol.OpDecrement, protocol.OpDecrementQ, form{op: kv.Decrement, takes: hasExtras | change, extras: []int{20}})

	lookups := []protocol.Opcode{protocol.OpSubdocGet, protocol.OpSubdocExists, protocol.OpSubdocLookup, protocol.OpSubdocCount}
	for op := protocol.OpSubdocGet; op <= protocol.OpSubdocCount; op++ {
		all[op] = &form{op: kv.Mutate, takes: hasExtras | body | change, subdoc: true}
		if slices.Contains(lookups, op) {
			all[op].op, all[op].value = kv.Lookup, true
		}
	}
	all[protocol.OpMetaRead], all[protocol.OpMetaWrite] = metaForms()
	return all
}()

// document parses a document command, and sends it to its vbucket or runs it in
// the connection's transaction.
func (c *conn) document(f *form, p *protocol.Packet) error {
	var frames protocol.Frames
	var err error
	if f.variants != nil {
		if f, err = f.variant(p); err != nil {
			return err
		}
	}
	if len(p.Frames) > 0 {
		if frames, err = f.parseFrames(p); err != nil {
			return err
		}
	}
	if frames.Barrier {
		if c.barrier(); c.over != nil {
			return nil
		}
		defer c.barrier()
	}
	s := c.next()
	s.Command = kv.Command{Op: f.op, CAS: document.CAS(p.CAS), PreserveExpiry: frames.PreserveExpiry, Replica: f.replica}
	if err = c.parse(f, p, &s.Command); err == nil && c.partial {
		err = c.permitIn(s.Collection, auth.RightsOf(&s.Command))
	}
	if err != nil {
		s.Key, s.Value = nil, nil
		return err
	}
	s.Result.Reset()
	s.form, s.opcode, s.opaque, s.dialect, s.bucket = f, p.Opcode, p.Opaque, c.dialect, c.bucket
	s.received = c.now
	if c.pipeline.used == 0 {
		c.pipeline.arrived = c.bucket.Now()
	}
	s.Durable = frames.Durable || c.bucket.Config.Load().Durable
	if f.op.Writes() {
		c.pipeline.count.writes++
	} else {
		c.pipeline.count.reads++
	}
	if c.txn.active() {
		c.txn.run(&s.Command, &s.Result)
		c.answer(s)
		c.report()
		c.noteSlow(s)
		return nil
	}
	id := document.VBucketID(p.VBucket)
	if !c.greeted {
		id = c.bucket.VBuckets.Of(s.Key)
	}
	vbucket, err := c.bucket.VBuckets.Named(id)
	if err != nil {
		s.Key, s.Value = nil, nil
		return err
	}
	c.submit(s, vbucket)
	return nil
}

func (f *form) parseFrames(p *protocol.Packet) (protocol.Frames, error) {
	frames, err := protocol.ParseFrames(p.Frames)
	stores := f.op.Writes() && f.op != kv.GetAndLock && f.op != kv.Unlock
	switch {
	case err != nil:
	case frames.HasStreamID:
		err = protocol.Invalidf("the command %s takes no stream ID", p.Opcode)
	case frames.Durable && !stores:
		err = protocol.Invalidf("the command %s stores nothing, so it takes no durability level", p.Opcode)
	case frames.PreserveExpiry && (!stores || f.op == kv.Delete || f.op == kv.Touch || f.op == kv.GetAndTouch):
		err = protocol.Invalidf("the command %s cannot preserve the expiry", p.Opcode)
	}
	return frames, err
}

func (c *conn) parse(f *form, p *protocol.Packet, cmd *kv.Command) (err error) {
	if cmd.Collection, cmd.Key, err = kv.ParseKey(p.Key, c.Has(protocol.FeatureCollections)); err != nil {
		return err
	}
	limit := document.MaxValueSize
	if f.subdoc {
		limit = protocol.MaxBodySize
	}
	if cmd.Value, err = c.value(p, limit); err != nil {
		return err
	}
	if f.subdoc {
		return kv.ParseSubdoc(cmd, p.Opcode, p.Extras, cmd.Value)
	}
	if f.meta {
		kv.ParseMeta(cmd, protocol.MetaRequestOf(p.Extras))
		return nil
	}
	x := p.Extras
	if !slices.Contains(f.extras, len(x)) {
		return protocol.Invalidf("the command %s has %d bytes of extras, not %d", p.Opcode, f.extras[len(f.extras)-1], len(x))
	}
	switch len(x) {
	case 1: // the version of get-meta's reply
		if cmd.Flags = uint32(x[0]); x[0] > metaWithDatatype {
			return protocol.Invalidf("get-meta has no version %d", x[0])
		}
	case 4:
		cmd.Expiry = binary.BigEndian.Uint32(x)
	case 8:
		cmd.Flags, cmd.Expiry, cmd.Datatype = binary.BigEndian.Uint32(x), binary.BigEndian.Uint32(x[4:]), kv.DatatypeOf(cmd.Value)
	case 20:
		cmd.Delta, cmd.Initial, cmd.Expiry = binary.BigEndian.Uint64(x), binary.BigEndian.Uint64(x[8:]), binary.BigEndian.Uint32(x[16:])
	}
	if f.op == kv.Unlock && cmd.CAS == 0 {
		return protocol.Invalidf("unlock needs the CAS that get-and-lock returned")
	}
	return nil
}

// value returns a request's value, without compression.
func (c *conn) value(p *protocol.Packet, limit int) ([]byte, error) {
	switch t := document.Datatype(p.Datatype); {
	case t&^(document.JSON|document.Snappy) != 0:
		return nil, protocol.Invalidf("the datatype %#x is neither raw, JSON nor snappy; xattrs are written by sub-document commands", p.Datatype)
	case t&document.Snappy != 0 && !c.Has(protocol.FeatureSnappy):
		return nil, protocol.Invalidf("the snappy datatype needs that feature in HELLO")
	default:
		return kv.Inflate(p.Value, t, limit)
	}
}

const metaWithDatatype = 2

// appendReply appends the reply to a finished command, unless it is to be quiet.
// A value that is too large to be worth copying is left out, and returned as rest.
func (s *slot) appendReply(out []byte) (_, rest []byte) {
	f, res := s.form, &s.Result
	isRead := f.value || f.op == kv.GetMeta
	r := protocol.Packet{Response: true, Opcode: s.opcode, Opaque: s.opaque}
	var extras [21]byte
	switch {
	case res.Err == kv.ErrNotFound: // the one refusal that is worth a short cut
		if f.quiet && isRead {
			return out, nil
		}
		r.Status = protocol.StatusNotFound
	case res.Err != nil:
		r = s.dialect.refusal(&protocol.Packet{Opcode: s.opcode, Opaque: s.opaque}, res.Err, s.conn.server.Topology, s.bucket)
	case f.quiet && !isRead:
		return out, nil
	default:
		r.Status, r.CAS, r.Value, r.Extras = res.Status, uint64(res.CAS), res.Value, s.appendExtras(extras[:0])
		if f.flags {
			r.Datatype = s.dialect.datatype(res.Datatype)
		}
		if f.op == kv.Delete && !s.dialect.greeted {
			r.CAS = 0 // as memcached has it
		}
	}
	if s.dialect.Has(protocol.FeatureDurations) {
		var frame protocol.DurationFrame
		r.Frames = frame.Of(&r, time.Since(s.received))
	}
	if f.key && (res.Err == nil || res.Err == kv.ErrNotFound) {
		var key [5 + document.MaxKeySize]byte
		if r.Key = s.Key; s.dialect.Has(protocol.FeatureCollections) {
			r.Key = append(protocol.AppendLEB128(key[:0], uint32(s.Collection)), s.Key...)
		}
	}
	if res.Err == nil && len(r.Value) >= outBytes/2 {
		return r.AppendHead(out), res.Value
	}
	return r.AppendTo(out), nil
}

func (s *slot) appendExtras(b []byte) []byte {
	switch res := &s.Result; {
	case s.form.meta:
		return res.Probed.AppendTo(b)
	case s.form.flags:
		return binary.BigEndian.AppendUint32(b, res.Flags)
	case s.form.op == kv.GetMeta:
		var deleted uint32
		if res.State != document.Live {
			deleted = 1
		}
		for _, n := range [...]uint32{deleted, res.Flags, uint32(res.Expiry)} {
			b = binary.BigEndian.AppendUint32(b, n)
		}
		if b = binary.BigEndian.AppendUint64(b, uint64(res.Revision)); s.Flags == metaWithDatatype {
			b = append(b, byte(res.Datatype))
		}
	case res.Changed && s.form.op != kv.Touch && s.dialect.Has(protocol.FeatureMutationSeqno):
		// Inside a transaction the seqno is zero: it is given at the commit.
		return protocol.AppendUint64s(b, uint64(res.UUID), uint64(res.Seqno))
	}
	return b
}
