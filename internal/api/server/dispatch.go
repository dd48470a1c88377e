package server

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/actors/dcp"
	"github.com/settee/settee/internal/api/topology"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// command is one row of the table by which every opcode is checked and run.
type command struct {
	// needs is the least role in the selected bucket, or RoleNone if the command
	// is about the connection.
	needs config.Role
	// takes are the parts that the request may have; any other must be empty.
	takes part
	// inTxn is set if the command may come between begin and commit.
	inTxn bool
	// changes is set if it may alter the bucket, and so must never be run twice.
	changes bool
	reach   reach
	// One of these two is set.
	form *form
	run  func(*conn, *protocol.Packet) error
}

type part uint8

const (
	hasExtras part = 1 << iota
	hasKey
	hasValue
	hasCAS
	hasVBucket
	hasDatatype
)

var commands [256]command

func init() {
	const reader, writer, admin = config.RoleReader, config.RoleWriter, config.RoleAdmin
	const text = hasValue | hasDatatype
	for op, c := range map[protocol.Opcode]command{
		protocol.OpHello:         {takes: hasKey | hasValue | hasDatatype, run: (*conn).hello},
		protocol.OpErrorMap:      {takes: hasValue, inTxn: true, run: (*conn).errorMap},
		protocol.OpSASLList:      {run: (*conn).listMechanisms},
		protocol.OpSASLAuth:      {takes: hasKey | hasValue, run: (*conn).login},
		protocol.OpSASLStep:      {takes: hasKey | hasValue, run: (*conn).login},
		protocol.OpSelectBucket:  {takes: hasKey, run: (*conn).selectBucket},
		protocol.OpClusterConfig: {takes: hasExtras, inTxn: true, run: (*conn).clusterConfig},
		protocol.OpNoop:          {takes: hasVBucket, inTxn: true, run: (*conn).noop},
		protocol.OpVersion:       {inTxn: true, run: (*conn).version},
		protocol.OpQuit:          {inTxn: true, run: (*conn).quit},
		protocol.OpQuitQ:         {inTxn: true, run: (*conn).quit},

		protocol.OpStat:         {needs: reader, takes: hasKey | text | hasVBucket, inTxn: true, run: (*conn).stats},
		protocol.OpFlush:        {needs: writer, takes: hasExtras, run: (*conn).flushBucket},
		protocol.OpFlushQ:       {needs: writer, takes: hasExtras, run: (*conn).flushBucket},
		protocol.OpObserve:      {needs: reader, takes: hasValue | hasVBucket, run: (*conn).observe},
		protocol.OpObserveSeqno: {needs: reader, takes: hasValue | hasVBucket, inTxn: true, run: (*conn).observeSeqno},

		protocol.OpSetManifest:     {needs: admin, takes: hasValue, run: (*conn).setManifest},
		protocol.OpGetManifest:     {needs: reader, inTxn: true, run: (*conn).getManifest},
		protocol.OpGetCollectionID: {needs: reader, takes: hasKey | hasValue, inTxn: true, run: (*conn).lookUpID},
		protocol.OpGetScopeID:      {needs: reader, takes: hasKey | hasValue, inTxn: true, run: (*conn).lookUpID},

		protocol.OpSetVBucket:     {needs: admin, takes: hasExtras | text | hasVBucket | hasCAS, run: (*conn).setVBucket},
		protocol.OpGetVBucket:     {needs: reader, takes: hasVBucket, inTxn: true, run: (*conn).getVBucket},
		protocol.OpDeleteVBucket:  {needs: admin, takes: hasValue | hasVBucket | hasCAS, run: (*conn).deleteVBucket},
		protocol.OpAllSeqnos:      {needs: reader, takes: hasExtras | hasVBucket, inTxn: true, run: (*conn).allSeqnos},
		protocol.OpFailoverLog:    {needs: reader, takes: hasVBucket, inTxn: true, run: (*conn).failoverLog},
		protocol.OpDCPFailoverLog: {needs: reader, takes: hasVBucket, inTxn: true, run: (*conn).failoverLog},
		protocol.OpDCPOpen:        {needs: reader, takes: hasExtras | hasKey | text | hasVBucket, run: (*conn).openSession},

		protocol.OpRandomKey:    {needs: reader, takes: hasExtras | hasVBucket, run: (*conn).randomKey},
		protocol.OpScanCreate:   {needs: reader, takes: text | hasVBucket, run: (*conn).createScan},
		protocol.OpScanContinue: {needs: reader, takes: hasExtras | hasVBucket, run: (*conn).continueScan},
		protocol.OpScanCancel:   {needs: reader, takes: hasExtras | hasVBucket, run: (*conn).cancelScan},

		protocol.OpTxnBegin:       {needs: reader, takes: text | hasVBucket, inTxn: true, run: (*conn).begin},
		protocol.OpTxnCommit:      {needs: reader, takes: hasVBucket, inTxn: true, run: (*conn).commit},
		protocol.OpTxnRevert:      {takes: hasVBucket, inTxn: true, run: (*conn).revert},
		protocol.OpTxnScan:        {needs: reader, takes: text | hasVBucket, inTxn: true, run: (*conn).scanInTxn},
		protocol.OpTxnDeleteRange: {needs: writer, takes: text | hasVBucket, inTxn: true, run: (*conn).deleteRange},

		protocol.OpSnapshotOpen:  {needs: reader, takes: text | hasVBucket, run: (*conn).openSnapshot},
		protocol.OpSnapshotScan:  {needs: reader, takes: text | hasVBucket, run: (*conn).scanSnapshot},
		protocol.OpSnapshotKeep:  {needs: reader, takes: hasVBucket, run: (*conn).keepSnapshot},
		protocol.OpSnapshotClose: {needs: reader, takes: hasVBucket, run: (*conn).closeSnapshot},
	} {
		commands[op] = c
	}
	for _, op := range []protocol.Opcode{protocol.OpFlush, protocol.OpFlushQ, protocol.OpSetManifest, protocol.OpSetVBucket, protocol.OpDeleteVBucket} {
		commands[op].changes = true
	}
	for r, opcodes := range map[reach][]protocol.Opcode{
		viaLeader: {
			protocol.OpStat, protocol.OpFlush, protocol.OpFlushQ, protocol.OpAllSeqnos,
			protocol.OpSetManifest, protocol.OpGetManifest, protocol.OpGetCollectionID, protocol.OpGetScopeID,
		},
		anyCopy: {protocol.OpObserve, protocol.OpObserveSeqno, protocol.OpGetVBucket, protocol.OpDCPOpen},
	} {
		for _, op := range opcodes {
			commands[op].reach = r
		}
	}
	for op, f := range forms {
		needs := reader
		if f.op.Writes() {
			needs = writer
		}
		commands[op] = command{needs: needs, takes: f.takes | hasKey | hasVBucket, inTxn: true, changes: f.op.Writes(), form: f}
	}
}

// dispatch handles one packet. fault is what the reader had against it, if anything.
func (c *conn) dispatch(p *protocol.Packet, fault error) {
	cmd := &commands[p.Opcode]
	if cmd.form == nil || p.Response {
		if c.settle(); c.over != nil {
			return
		}
		if fault == nil && dcp.Handles(p) {
			if c.server.Cluster == nil || c.session == nil || c.locateStream(p) {
				c.passOn()
				c.stream(p)
			}
			return
		}
	}
	c.relay()
	err := fault
	if err == nil {
		err = c.check(cmd, p)
	}
	here := true
	if c.server.Cluster != nil && err == nil {
		here, err = c.locate(cmd, p)
	}
	switch {
	case err != nil || !here:
	case cmd.form != nil:
		err = c.document(cmd.form, p)
	default:
		err = c.runTimed(cmd, p)
	}
	if err != nil {
		c.settle()
		c.passOn()
		c.reply(c.refusal(p, err))
		if p.Opcode == protocol.OpTxnBegin {
			c.beginFailed()
		}
	}
}

func (c *conn) check(cmd *command, p *protocol.Packet) error {
	if cmd.form == nil && cmd.run == nil {
		return protocol.Errorf(protocol.StatusUnknownCommand, "the opcode %s is unknown", p.Opcode)
	}
	if cmd.needs != config.RoleNone {
		if err := c.admit(cmd.needs, p.Opcode); err != nil {
			return err
		}
	}
	if !cmd.inTxn && c.txn.active() {
		return protocol.Invalidf("the command %s cannot come inside a transaction", p.Opcode)
	}
	if cmd.form == nil && len(p.Frames) > 0 {
		frames, err := protocol.ParseFrames(p.Frames)
		if err != nil {
			return err
		}
		// These are fsynced whether asked or not.
		synced := p.Opcode == protocol.OpTxnCommit || p.Opcode == protocol.OpSetManifest
		if frames.PreserveExpiry || frames.HasStreamID || (frames.Durable && !synced) {
			return protocol.Invalidf("the command %s takes no such frame", p.Opcode)
		}
		if frames.Barrier {
			c.barrier()
		}
	}
	return cmd.takes.check(p)
}

func (takes part) check(p *protocol.Packet) error {
	var what string
	switch {
	case takes&hasExtras == 0 && len(p.Extras) > 0:
		what = "extras"
	case takes&hasKey == 0 && len(p.Key) > 0:
		what = "key"
	case takes&hasValue == 0 && len(p.Value) > 0:
		what = "value"
	case takes&hasCAS == 0 && p.CAS != 0:
		what = "CAS"
	case takes&hasVBucket == 0 && p.VBucket != 0:
		what = "vbucket"
	case takes&hasDatatype == 0 && p.Datatype != 0:
		what = "datatype"
	default:
		return nil
	}
	return protocol.Invalidf("the command %s takes no %s", p.Opcode, what)
}

// roleIn returns what the client may do in a bucket. Anonymous clients may read and write.
func (c *conn) roleIn(bucket *actors.Bucket) config.Role {
	switch {
	case c.identity != nil:
		return c.identity.RoleIn(bucket.Name)
	case !c.triedLogin && bucket.Config.Load().Anonymous:
		return config.RoleWriter
	}
	return config.RoleNone
}

// permit refuses a client that lacks a role in the whole bucket.
func (c *conn) permit(needs config.Role) error {
	switch {
	case c.bucket != nil && c.roleIn(c.bucket) >= needs:
		return nil
	case c.identity == nil && !c.greeted:
		return protocol.Errorf(protocol.StatusAuthFailed, "log in first")
	case c.identity == nil:
		return protocol.Errorf(protocol.StatusForbidden, "log in first")
	case c.bucket == nil:
		return protocol.Errorf(protocol.StatusNoBucket, "select a bucket first")
	}
	return protocol.Errorf(protocol.StatusForbidden, "this needs the role %s in the bucket %q", needs, c.bucket.Name)
}

// dialect is what a client has said that it understands.
type dialect struct {
	protocol.Features
	// greeted is set by HELLO. Such a client names vbuckets; for any other the
	// server hashes the key.
	greeted bool
}

func (c *conn) refusal(p *protocol.Packet, err error) protocol.Packet {
	return c.dialect.refusal(p, err, c.server.Topology, c.home)
}

// refusal returns the reply to a request that failed.
func (d dialect) refusal(p *protocol.Packet, err error, node topology.Node, bucket *actors.Bucket) protocol.Packet {
	r := p.Refusal(err)
	if !d.Has(protocol.FeatureXError) {
		if r.Status = d.olderStatus(p.Opcode, r.Status); r.Value == nil && r.Status != protocol.StatusOf(err) {
			r.Value = (&protocol.Error{Context: err.Error()}).Body()
		}
	}
	if r.Status == protocol.StatusNotMyVBucket && d.greeted && bucket != nil {
		// The SDKs read this body as a cluster config, so without one it is empty.
		if cfg, known := node.Redirect(bucket); !known {
			r.Value = nil
		} else {
			r.Value, _ = json.Marshal(struct { // strings and numbers always marshal
				topology.Config
				Error map[string]string `json:"error"`
			}{cfg, map[string]string{"context": err.Error()}})
		}
	}
	if len(r.Value) > 0 {
		r.Datatype = d.datatype(document.JSON)
	}
	return r
}

// olderStatus stands in for one that a client without the error map may not know.
func (d dialect) olderStatus(op protocol.Opcode, status protocol.Status) protocol.Status {
	switch status {
	case protocol.StatusLocked:
		if op == protocol.OpGetAndLock || op == protocol.OpUnlock {
			return protocol.StatusTryAgain
		}
		return protocol.StatusExists
	case protocol.StatusNotLocked:
		return protocol.StatusTryAgain
	case protocol.StatusCannotApplyManifest:
		return protocol.StatusInternal
	case protocol.StatusDiskFull:
		return protocol.StatusNoMemory
	case protocol.StatusUnknownCollection, protocol.StatusUnknownScope:
		if !d.Has(protocol.FeatureCollections) {
			return protocol.StatusInvalid
		}
	default:
	}
	return status
}

// datatype returns the bits that the client has asked to see.
func (d dialect) datatype(t document.Datatype) uint8 {
	if d.Has(protocol.FeatureJSON) {
		return uint8(t & document.JSON)
	}
	return 0
}

// succeed replies with a value, which may be nil.
func (c *conn) succeed(p *protocol.Packet, value []byte, t document.Datatype) error {
	r := p.Reply()
	r.Value, r.Datatype = value, c.datatype(t)
	c.reply(r)
	return nil
}

// stream takes a packet that belongs to a DCP session.
func (c *conn) stream(p *protocol.Packet) {
	switch {
	case c.session != nil:
		c.streamed = append(c.streamed, *p)
	case p.Response:
		c.over = errors.New("the client sent a response")
	case p.Opcode == protocol.OpDCPSystemEvent:
		c.reply(c.refusal(p, protocol.Invalidf("a system event is for a consumer, and this connection has not sent DCP open")))
		c.over = fmt.Errorf("the client sent a %s without being a consumer", p.Opcode)
	default:
		c.reply(c.refusal(p, protocol.Invalidf("the command %s needs DCP open first", p.Opcode)))
	}
}

// relay hands the session the packets that have gathered for it.
func (c *conn) relay() {
	if len(c.streamed) == 0 {
		return
	}
	c.flush()
	err := errStreamLapsed
	if c.link.holds() {
		err = c.session.Handle(c.streamed)
	}
	if err != nil && c.over == nil {
		c.over = err
	}
	clear(c.streamed)
	c.streamed = c.streamed[:0]
}
