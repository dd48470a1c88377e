// Package standin is the actor that takes a vbucket's place on a node which does not
// lead its bucket. It answers replica reads and questions about seqnos from a snapshot
// of the node's copy, and so needs no cache and no word of what the log applies.
package standin

import (
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/storage/store"
	"github.com/settee/settee/messages"
)

// ErrElsewhere refuses what only the bucket's leader can do.
var ErrElsewhere = protocol.Errorf(protocol.StatusNotMyVBucket, "this node does not lead the bucket")

// Env is all that a stand-in may touch.
type Env struct {
	// Read shows look the copy, or fails if there is none.
	Read func(look func(*store.Snapshot) error) error
	Now  func() time.Time
	Log  hclog.Logger
}

// Spec describes a stand-in. It has no state, and serves any vbucket.
func Spec(env Env) actorkit.Spec {
	receive := actor.ReceiveFunc(func(ctx actor.Context) {
		if m, ok := ctx.Message().(*addressed); ok {
			env.answer(m)
		}
	})
	return actorkit.Spec{Kind: "standin", Log: env.Log.Named("standin"), New: func(actorkit.Address) actor.Actor { return receive }}
}

// addressed is a message with the vbucket that it was sent to.
type addressed struct {
	actorkit.Failer
	vbucket document.VBucketID
}

type address struct {
	vbucket document.VBucketID
	actor   actorkit.Address
}

// Address returns that of a vbucket for which a stand-in answers.
func Address(id document.VBucketID, standIn actorkit.Address) actorkit.Address {
	return address{id, standIn}
}

func (a address) Send(message actorkit.Message) {
	r, isRequest := message.(*messages.Request)
	_, inspects := message.(*messages.Inspect)
	switch m, waits := message.(actorkit.Failer); {
	case inspects || (isRequest && r.Replica && !r.Op.Writes()):
		a.actor.Send(&addressed{m, a.vbucket})
	case waits:
		m.Fail(ErrElsewhere)
	}
}

func (env *Env) answer(m *addressed) {
	switch question := m.Failer.(type) {
	case *messages.Inspect:
		question.Answer(env.inspect(m.vbucket))
	case *messages.Request:
		if err := env.read(m.vbucket, question); err != nil {
			question.Fail(err)
		} else if reply := question.Result.Value; len(reply) <= messages.LargeReply || question.Client == nil || question.Client.Room(reply) {
			question.Caller.Finished()
		}
	}
}

func (env *Env) inspect(id document.VBucketID) (s messages.Status, err error) {
	err = env.Read(func(snapshot *store.Snapshot) (err error) {
		s.VBucket, s.Failover, err = snapshot.History(id)
		return err
	})
	if s.Persisted = s.High; s.State == document.Active {
		s.State = document.Replica
	}
	return s, err
}

func (env *Env) read(id document.VBucketID, r *messages.Request) error {
	return env.Read(func(snapshot *store.Snapshot) error {
		it, state, err := snapshot.Document(id, r.Collection, r.Key)
		if state != document.Active && state != document.Replica {
			return ErrElsewhere
		} else if err != nil {
			return err
		}
		at := kv.Env{Now: env.Now()}
		if r.Op == kv.Lookup { // which may ask for the vbucket's UUID
			_, log, err := snapshot.History(id)
			if at.UUID = log.UUID(); err != nil {
				return err
			}
		}
		kv.Apply(&r.Command, &it, &at, &r.Result)
		return nil
	})
}
