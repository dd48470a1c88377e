package admin

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/metrics"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// opJSON is one operation of a transaction. A key or a value that is not text or
// JSON goes in base64.
type opJSON struct {
	Op          string          `json:"op"`
	Collection  string          `json:"collection"`
	Key         *string         `json:"key"`
	KeyBase64   []byte          `json:"key_base64"`
	CAS         json.Number     `json:"cas"`
	Value       json.RawMessage `json:"value"`
	ValueBase64 []byte          `json:"value_base64"`
	Flags       *uint32         `json:"flags"`
	Expiry      uint32          `json:"expiry"`
	Delta       *int64          `json:"delta"`
	Initial     *uint64         `json:"initial"`
}

type resultJSON struct {
	CAS         document.CAS    `json:"cas,string"`
	Value       json.RawMessage `json:"value,omitempty"`
	ValueBase64 []byte          `json:"value_base64,omitzero"`
	Flags       uint32          `json:"flags,omitempty"`
	Expiry      document.Time   `json:"expiry,omitempty"`
}

type opFailureJSON struct {
	Error      string          `json:"error"`
	Code       protocol.Code   `json:"code"`
	Index      int             `json:"index"`
	Op         string          `json:"op"`
	Collection string          `json:"collection"`
	Key        string          `json:"key"`
	Status     protocol.Status `json:"status"`
}

var txnOps = map[string]kv.Op{
	"get": kv.Get, "insert": kv.Add, "upsert": kv.Set, "replace": kv.Replace, "remove": kv.Delete, "increment": kv.Increment,
}

var errTxnLapsed = protocol.Errorf(protocol.StatusForbidden, "the user has lost a right that the transaction needs, so nothing was changed")

// A resolver finds a collection by its path, if the user has the rights in it.
type resolver func(path string, needs config.Rights) (*collections.Collection, error)

func (o *opJSON) command(resolve resolver) (cmd kv.Command, err error) {
	var known bool
	if cmd.Op, known = txnOps[o.Op]; !known {
		return cmd, fmt.Errorf("the op %q is not one of get, insert, upsert, replace, remove and increment", o.Op)
	}
	key, _, err := txn.KeyText("key", o.Key, o.KeyBase64)
	if err != nil {
		return cmd, err
	}
	collection, err := resolve(cmp.Or(o.Collection, "."), auth.RightsFor(cmd.Op))
	if err != nil {
		return cmd, err
	}
	cmd.Collection, cmd.Key, cmd.Expiry = collection.ID, []byte(key), o.Expiry
	if err := kv.CheckKey(cmd.Collection, cmd.Key); err != nil {
		return cmd, err
	}
	if o.CAS != "" {
		cas, err := strconv.ParseUint(string(o.CAS), 10, 64)
		if cmd.CAS = document.CAS(cas); err != nil || cas == 0 || cmd.Op == kv.Add {
			return cmd, errors.New(`"cas" must be the decimal CAS of a document that exists, and cannot go with insert`)
		}
	}
	return cmd, o.setOperands(&cmd)
}

func (o *opJSON) setOperands(cmd *kv.Command) error {
	stores := cmd.Op == kv.Add || cmd.Op == kv.Set || cmd.Op == kv.Replace
	switch {
	case stores && (o.Value == nil) == (o.ValueBase64 == nil):
		return fmt.Errorf(`%s needs one of "value" and "value_base64"`, o.Op)
	case !stores && (o.Value != nil || o.ValueBase64 != nil || o.Flags != nil):
		return fmt.Errorf("%s takes no value and no flags", o.Op)
	case cmd.Op != kv.Increment && (o.Delta != nil || o.Initial != nil):
		return fmt.Errorf(`%s takes no "delta" and no "initial"`, o.Op)
	case !stores && cmd.Op != kv.Increment && o.Expiry != 0:
		return fmt.Errorf("%s takes no expiry", o.Op)
	case stores:
		if cmd.Value, cmd.Flags = o.Value, document.JSONFlags; o.Value == nil {
			cmd.Value, cmd.Flags = o.ValueBase64, document.BinaryFlags
		}
		cmd.Flags, cmd.Datatype = *cmp.Or(o.Flags, &cmd.Flags), kv.DatatypeOf(cmd.Value)
	case cmd.Op == kv.Increment:
		// A counter that is missing counts from zero, unless "initial" gives its first value.
		delta := *cmp.Or(o.Delta, new(int64(1)))
		if cmd.Delta, cmd.Initial = uint64(delta), uint64(delta); delta < 0 {
			cmd.Op, cmd.Delta, cmd.Initial = kv.Decrement, -uint64(delta), 0
		}
		cmd.Initial = *cmp.Or(o.Initial, &cmd.Initial)
	}
	return nil
}

// transact runs a list of operations as one transaction, which locks their keys.
func (d *door) transact(c *call) error {
	b, err := c.body()
	if err != nil {
		return err
	}
	var body struct {
		Ops     []opJSON `json:"ops"`
		Timeout *int64   `json:"timeout_ms"`
	}
	if err := txn.DecodeStrict(b, &body); err != nil {
		return protocol.Invalidf("invalid transaction: %v", err)
	}
	if len(body.Ops) == 0 || len(body.Ops) > txn.MaxLocks {
		return protocol.Invalidf(`"ops" must have from 1 to %d operations, not %d`, txn.MaxLocks, len(body.Ops))
	}
	request := txn.Request{Label: c.user.Name() + "@" + c.RemoteAddr}
	if request.Timeout, err = txn.Timeout(body.Timeout); err != nil {
		return err
	}
	m, commands, claims := c.bucket.Manifest.Load(), make([]kv.Command, len(body.Ops)), c.user.Claims()
	resolve := func(path string, needs config.Rights) (*collections.Collection, error) {
		collection, err := c.user.Resolve(c.bucket.Name, m, path, needs)
		if err == nil {
			claims.Add(auth.PlaceOf(c.bucket.Name, m, collection), needs)
		}
		return collection, err
	}
	for i := range body.Ops {
		cmd := &commands[i]
		if *cmd, err = body.Ops[i].command(resolve); protocol.StatusOf(err) == protocol.StatusForbidden {
			return err
		} else if err != nil {
			return c.opFailed(i, &body.Ops[i], err)
		}
		request.Locks = append(request.Locks, document.Lock{
			Kind: document.LockKeys, Exclusive: cmd.Op.Writes(), Span: document.KeySpan(cmd.Collection, string(cmd.Key)),
		})
	}
	request.Reader = !request.Writes() && c.user.RoleIn(c.bucket.Name) < config.RoleWriter
	t, err := c.begin(request, claims)
	if err != nil {
		return err
	}
	results, failed, err := run(t, commands, c.bucket.Metrics)
	if err == nil {
		err = t.Commit()
	} else if d.Cluster != nil { // a refusal tells of the data too, so that must be the leader's, and committed
		if lost := t.Confirm(); lost != nil && protocol.StatusOf(lost) != protocol.StatusOf(err) {
			failed, err = len(commands), lost
		}
	}
	if err == nil {
		return c.json(http.StatusOK, map[string][]resultJSON{"results": results})
	}
	if t.Revert(); failed < len(commands) {
		return c.opFailed(failed, &body.Ops[failed], err)
	}
	return err
}

// begin waits for the locks only while the user has the rights to them.
func (c *call) begin(request txn.Request, claims *auth.Claims) (*txn.Txn, error) {
	ctx, cancel := context.WithCancel(c.Context())
	defer cancel()
	defer c.user.Watch(claims.Hold, cancel)()
	t, err := c.bucket.Txns.Begin(ctx, request)
	if claims.Hold() {
		return t, err
	} else if err == nil {
		t.Revert()
	}
	return nil, errTxnLapsed
}

// run returns the results, or the index of the command that failed.
func run(t *txn.Txn, commands []kv.Command, counts *metrics.Bucket) (results []resultJSON, failed int, err error) {
	size := 0
	for i := range commands {
		cmd := &commands[i]
		var res kv.Result
		if cmd.Op.Writes() {
			counts.Writes.Add(1)
		} else {
			counts.Reads.Add(1)
		}
		if t.Run(cmd, &res); res.Err != nil {
			if res.Err.Status == protocol.StatusNotFound {
				counts.Misses.Add(1)
			}
			return nil, i, res.Err
		}
		if cmd.Op == kv.Get && cmd.CAS != 0 && cmd.CAS != res.CAS {
			return nil, i, kv.ErrExists
		}
		if size += len(res.Value); size > maxBodySize {
			return nil, i, protocol.Errorf(protocol.StatusTooBig, "the results would have more than %d bytes", maxBodySize)
		}
		result := resultJSON{CAS: res.CAS}
		switch {
		case cmd.Op == kv.Increment || cmd.Op == kv.Decrement:
			result.Value = strconv.AppendUint(nil, binary.BigEndian.Uint64(res.Value), 10)
		case cmd.Op != kv.Get:
		case res.Datatype&document.JSON != 0:
			result.Value, result.Flags, result.Expiry = res.Value, res.Flags, res.Expiry
		default:
			result.ValueBase64, result.Flags, result.Expiry = append([]byte{}, res.Value...), res.Flags, res.Expiry
		}
		results = append(results, result)
	}
	return results, len(commands), nil
}

// opFailed names the operation that stopped a transaction. 400 means that it
// could never have run, and 409 that it did not fit the data.
func (c *call) opFailed(index int, op *opJSON, err error) error {
	e, refused := errors.AsType[*protocol.Error](err)
	if !refused {
		e = protocol.Invalidf("%v", err)
	}
	code := http.StatusConflict
	switch e.Status {
	case protocol.StatusInvalid, protocol.StatusTooBig, protocol.StatusDiskFull, protocol.StatusTryAgain, protocol.StatusTxnTimeout:
		code = httpCodes[e.Status]
	case protocol.StatusInternal, protocol.StatusTxnAborted:
		code = httpCodeOf(e)
	default:
	}
	key, _, _ := txn.KeyText("key", op.Key, op.KeyBase64)
	kind := e.Status.Code()
	if kind == protocol.CodeExists && op.CAS != "" {
		kind = protocol.CodeCASMismatch
	}
	c.w.Header().Set(protocol.CodeHeader, string(kind))
	return c.json(code, opFailureJSON{
		Error: fmt.Sprintf("ops[%d] (%s %q) failed, and nothing was changed: %v", index, op.Op, key, e),
		Code:  kind, Index: index, Op: op.Op, Collection: op.Collection, Key: key, Status: e.Status,
	})
}
