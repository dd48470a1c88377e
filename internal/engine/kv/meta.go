package kv

import (
	"time"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// MetaOptions are what a [protocol.MetaRequest] has beyond a classic command.
type MetaOptions struct {
	Asked, Touch, Create   bool
	NewExpiry, ClaimBefore uint32
}

// ParseMeta fills a command, whose Op is set, from a meta request.
func ParseMeta(cmd *Command, m protocol.MetaRequest) {
	cmd.Flags, cmd.Expiry, cmd.Delta, cmd.Initial = m.Flags, m.Expiry, m.Delta, m.Initial
	cmd.Meta = MetaOptions{
		Asked: true, Touch: m.Options&protocol.MetaTouch != 0, Create: m.Options&protocol.MetaCreate != 0,
		NewExpiry: m.NewExpiry, ClaimBefore: m.ClaimBefore,
	}
}

// A claim is a user xattr, so that it is stored and replicated with its document,
// and goes when that is replaced or deleted.
var claimName, claimValue = []byte("memcached_claim"), []byte("true")

func claimed(x document.Xattrs) bool {
	_, ok := x.Get(claimName)
	return ok
}

func unclaimed(x document.Xattrs) document.Xattrs {
	if len(x) == 0 || !claimed(x) {
		return x
	}
	return x.With(claimName, nil)
}

func probe(cmd *Command, cur *document.Item, env *Env, res *Result) *protocol.Error {
	if cur.State != document.Live {
		return ErrNotFound
	}
	if res.Meta = shown(cur, env); cmd.Op == GetAndProbe || cmd.Op == GetAndTouch {
		res.Value = append(res.Value, cur.Value...)
	}
	res.describe(cur, env.ttl(cur), env)
	return nil
}

func (r *Result) describe(it *document.Item, oldTTL uint32, env *Env) {
	r.Probed.Flags, r.Probed.Size, r.Probed.TTL, r.Probed.OldTTL = it.Flags, uint32(len(it.Value)), env.ttl(it), oldTTL
	if r.Probed.Facts&protocol.MetaWon == 0 && claimed(it.Xattrs) {
		r.Probed.Facts |= protocol.MetaClaimed
	}
}

// writeMeta is write for a meta command.
func writeMeta(cmd *Command, cur *document.Item, env *Env, res *Result) (next document.Item, err *protocol.Error) {
	if cur.State != document.Live {
		next, err = createMeta(cmd, env, res)
		res.describe(&next, protocol.Forever, env)
		return next, err
	}
	expiry := cur.Expiry
	if cmd.Meta.Touch {
		expiry = env.expiry(cmd.Expiry)
	}
	wins := cur.Expiry != 0 && cur.Expiry < absolute(cmd.Meta.ClaimBefore, env.Now) && !claimed(cur.Xattrs)
	if cmd.Op.Touches() && expiry == cur.Expiry && !wins {
		return next, probe(cmd, cur, env, res)
	}
	if err := mayChange(cmd, cur, env); err != nil {
		return next, err
	}
	if next = *cur; !cmd.Op.Touches() {
		next, err = update(cmd, cur, env, res)
	} else if cmd.Op == GetAndTouch {
		res.Value = append(res.Value, cur.Value...)
	}
	if next.Expiry, next.CAS = expiry, 0; wins {
		res.claim(&next)
	}
	res.describe(&next, env.ttl(cur), env)
	return next, err
}

func createMeta(cmd *Command, env *Env, res *Result) (document.Item, *protocol.Error) {
	next := document.Item{Meta: document.Meta{State: document.Live, Flags: cmd.Flags, Expiry: env.expiry(cmd.Meta.NewExpiry)}}
	switch joins := cmd.Op == Append || cmd.Op == Prepend; {
	case !cmd.Meta.Create && joins:
		return next, errNotStored
	case !cmd.Meta.Create:
		return next, ErrNotFound
	case joins:
		next.Value, next.Datatype = cmd.Value, DatatypeOf(cmd.Value)
	case cmd.Op.Touches():
		res.claim(&next)
	default:
		setCounter(&next, cmd.Initial, res)
	}
	res.Probed.Facts |= protocol.MetaCreated
	return next, nil
}

func (r *Result) claim(next *document.Item) {
	next.Xattrs = next.Xattrs.With(claimName, claimValue)
	r.Probed.Facts |= protocol.MetaWon
}

// ttl returns the seconds that an item has left.
func (env *Env) ttl(it *document.Item) uint32 {
	if it.Expiry == 0 {
		return protocol.Forever
	}
	return uint32(it.Expiry - min(it.Expiry, document.TimeOf(env.Now)))
}

// Until returns how far off a time is that is written as an expiry.
func Until(sent uint32, now time.Time) time.Duration {
	if sent <= longestRelative {
		return time.Duration(sent) * time.Second
	}
	return time.Unix(int64(sent), 0).Sub(now)
}
