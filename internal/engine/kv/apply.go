package kv

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/settee/settee/internal/engine/subdoc"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Apply runs cmd against cur, the key's current item, and fills res. If
// res.Changed, the item returned is the key's next version; it may point into
// cmd and cur. A refused command changes nothing.
//
// The caller keeps the locks: after GetAndLock, res.CAS opens the document for
// [LockTime]; after Unlock or any change, it is open.
func Apply(cmd *Command, cur *document.Item, env *Env, res *Result) document.Item {
	res.Reset()
	if now := cmp.Or(env.AsOf, document.TimeOf(env.Now)); cur.Due(now) {
		// Its owner could not expire it yet, but it is gone all the same.
		gone := Tombstone(cur, document.Expired, now)
		cur = &gone
	}
	var next document.Item
	switch cmd.Op {
	case Get, GetMeta:
		res.Err = read(cmd, cur, env, res)
	case Probe, GetAndProbe:
		res.Err = probe(cmd, cur, env, res)
	case GetAndLock, Unlock:
		res.Err = lock(cmd, cur, env, res)
	case Lookup:
		res.Err = lookup(cmd, cur, env, res)
	default:
		next, res.Err = write(cmd, cur, env, res)
	}
	if res.Err != nil {
		*res = Result{Err: res.Err, Value: res.Value[:0]}
		return document.Item{}
	}
	if next.State != document.Absent {
		if next.CAS == 0 { // unless a macro has needed it already
			next.CAS = env.Clock.Next(env.Now)
		}
		next.Collection, next.Key = cmd.Collection, cmd.Key
		next.Seqno, next.Revision = env.Seqno, cur.Revision+1
		res.Meta, res.UUID, res.Changed, res.Created = next.Meta, env.UUID, true, cur.State != document.Live
	}
	return next
}

// Tombstone returns what is left of it once it is deleted or has expired. The
// CAS, seqno and revision are still those of it.
func Tombstone(it *document.Item, state document.State, now document.Time) document.Item {
	t := *it
	t.State, t.Expiry, t.Flags, t.Datatype = state, now, 0, 0
	t.Xattrs, t.Value = it.Xattrs.System(), nil
	return t
}

// DatatypeOf returns JSON if value is JSON. Clients' own claims are ignored:
// some never make one, and a wrong one would mislead every later reader.
func DatatypeOf(value []byte) document.Datatype {
	if subdoc.Valid(value) {
		return document.JSON
	}
	return 0
}

// LockTime returns how long get-and-lock holds a document.
func LockTime(cmd *Command) time.Duration {
	const longest, usual = 30, 15
	if cmd.Expiry == 0 || cmd.Expiry > longest {
		return usual * time.Second
	}
	return time.Duration(cmd.Expiry) * time.Second
}

func read(cmd *Command, cur *document.Item, env *Env, res *Result) *protocol.Error {
	if cur.State == document.Absent || (cur.State != document.Live && cmd.Op != GetMeta) {
		return ErrNotFound
	}
	res.Meta = shown(cur, env)
	if cmd.Op != GetMeta {
		res.Value = append(res.Value, cur.Value...)
	} else if len(cur.Xattrs) > 0 {
		res.Datatype |= document.Xattr
	}
	return nil
}

// shown returns the metadata that a reader gets, which hides a locked CAS.
func shown(cur *document.Item, env *Env) document.Meta {
	meta := cur.Meta
	if env.Lock != 0 {
		meta.CAS = document.LockedCAS
	}
	return meta
}

func lock(cmd *Command, cur *document.Item, env *Env, res *Result) *protocol.Error {
	switch {
	case cur.State != document.Live:
		return ErrNotFound
	case cmd.Op == Unlock && env.Lock == 0:
		return errNotLocked
	case env.Lock != 0 && (cmd.Op != Unlock || cmd.CAS != env.Lock):
		return errLocked
	case cmd.Op == GetAndLock:
		res.Meta, res.Value = cur.Meta, append(res.Value, cur.Value...)
		res.CAS = env.Clock.Next(env.Now)
	}
	return nil
}

// mayChange checks the command's CAS against an existing item and its lock.
func mayChange(cmd *Command, cur *document.Item, env *Env) *protocol.Error {
	switch {
	case env.Lock != 0 && cmd.CAS != env.Lock:
		return errLocked
	case env.Lock == 0 && cmd.CAS != 0 && cmd.CAS != cur.CAS:
		return ErrExists
	}
	return nil
}

// write returns the next item with everything but its identity, or an Absent
// one if there is nothing to store.
func write(cmd *Command, cur *document.Item, env *Env, res *Result) (next document.Item, err *protocol.Error) {
	switch {
	case cmd.Op == Mutate:
		next, err = mutate(cmd, cur, env, res)
	case cmd.Meta.Asked:
		next, err = writeMeta(cmd, cur, env, res)
	case cur.State != document.Live:
		next, err = create(cmd, env, res)
	case cmd.Op == Add:
		err = ErrExists
	default:
		if err = mayChange(cmd, cur, env); err == nil {
			next, err = update(cmd, cur, env, res)
		}
	}
	if err == nil {
		err = checkSize(&next)
	}
	return next, err
}

func create(cmd *Command, env *Env, res *Result) (document.Item, *protocol.Error) {
	next := document.Item{Meta: document.Meta{State: document.Live, Expiry: env.expiry(cmd.Expiry)}}
	switch {
	case cmd.Op == Append || cmd.Op == Prepend:
		return next, errNotStored
	case cmd.CAS != 0:
		return next, ErrNotFound
	case cmd.Op == Set || cmd.Op == Add:
		next.Value, next.Datatype, next.Flags = cmd.Value, cmd.Datatype, cmd.Flags
	case (cmd.Op == Increment || cmd.Op == Decrement) && cmd.Expiry != NoCreate:
		setCounter(&next, cmd.Initial, res)
		res.Probed.Facts = protocol.MetaCreated
	default:
		return next, ErrNotFound
	}
	return next, nil
}

func update(cmd *Command, cur *document.Item, env *Env, res *Result) (document.Item, *protocol.Error) {
	next := *cur
	switch cmd.Op {
	case Set, Replace:
		next.Value, next.Datatype, next.Flags = cmd.Value, cmd.Datatype, cmd.Flags
		if next.Xattrs = cur.Xattrs.System(); cmd.PreserveXattrs {
			next.Xattrs = unclaimed(cur.Xattrs)
		}
		if next.Expiry = env.expiry(cmd.Expiry); cmd.PreserveExpiry {
			next.Expiry = env.capped(cur.Expiry)
		}
	case Delete:
		next = Tombstone(cur, document.Deleted, document.TimeOf(env.Now))
	case Append:
		next.Value, next.Xattrs = slices.Concat(cur.Value, cmd.Value), unclaimed(cur.Xattrs)
		next.Datatype = DatatypeOf(next.Value)
	case Prepend:
		next.Value, next.Xattrs = slices.Concat(cmd.Value, cur.Value), unclaimed(cur.Xattrs)
		next.Datatype = DatatypeOf(next.Value)
	case Increment, Decrement:
		n, err := strconv.ParseUint(string(bytes.TrimSpace(cur.Value)), 10, 64)
		if err != nil {
			return next, protocol.Errorf(protocol.StatusBadCounter, "the value is not an unsigned 64-bit decimal number")
		}
		if cmd.Op == Increment {
			n += cmd.Delta
		} else {
			n -= min(n, cmd.Delta)
		}
		setCounter(&next, n, res)
	case GetAndTouch:
		res.Value = append(res.Value, cur.Value...)
		fallthrough
	case Touch:
		if next.Expiry = env.expiry(cmd.Expiry); next.Expiry == cur.Expiry {
			res.Meta = cur.Meta
			return document.Item{}, nil
		}
	default:
		panic("kv: not a write")
	}
	next.CAS = 0
	return next, nil
}

func setCounter(next *document.Item, n uint64, res *Result) {
	next.Value, next.Datatype, next.Xattrs = strconv.AppendUint(nil, n, 10), document.JSON, unclaimed(next.Xattrs)
	res.Value = binary.BigEndian.AppendUint64(res.Value, n)
}

func checkSize(it *document.Item) *protocol.Error {
	system := len(it.Xattrs.System())
	if system > document.MaxSystemXattrSize {
		return protocol.Errorf(protocol.StatusTooBig, "the system xattrs would have %d bytes; the limit is %d", system, document.MaxSystemXattrSize)
	}
	if size := len(it.Value) + len(it.Xattrs) - system; size > document.MaxValueSize {
		return protocol.Errorf(protocol.StatusTooBig, "the value would have %d bytes; the limit is %d", size, document.MaxValueSize)
	}
	return nil
}

// longestRelative is the last expiry that counts as seconds from now.
const longestRelative = 30 * 24 * 60 * 60

func absolute(sent uint32, now time.Time) document.Time {
	if sent != 0 && sent <= longestRelative {
		return document.TimeOf(now).Add(document.Seconds(sent))
	}
	return document.Time(sent)
}

// expiry turns a client's expiry into a time within the collection's limit.
func (env *Env) expiry(sent uint32) document.Time { return env.capped(absolute(sent, env.Now)) }

func (env *Env) capped(at document.Time) document.Time {
	if env.MaxTTL == 0 {
		return at
	}
	return document.Earliest(at, document.TimeOf(env.Now).Add(env.MaxTTL))
}
