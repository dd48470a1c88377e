package group

import (
	"cmp"
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

// An entry's data is a version, a kind, and what the kind carries.
const (
	entryVersion    = 1
	entryHeaderSize = 2
)

type entryKind byte

const (
	// kindBatch carries a batch, or its end. A large one has the rest before it, in
	// entries of kindPiece.
	kindBatch entryKind = iota + 1
	kindPiece
	kindBegin
	kindEnd
	// kindMark changes nothing. It gives its proposer an index that nobody else has.
	kindMark
	kindAdvice
)

func newEntry(kind entryKind, payload []byte) *raftpb.Entry {
	return &raftpb.Entry{Data: append(append(make([]byte, 0, entryHeaderSize+len(payload)), entryVersion, byte(kind)), payload...)}
}

// batchEntries copies a batch into entries.
func batchEntries(batch []byte, piece int) (entries []*raftpb.Entry) {
	for ; len(batch) > piece; batch = batch[piece:] {
		entries = append(entries, newEntry(kindPiece, batch[:piece]))
	}
	return append(entries, newEntry(kindBatch, batch))
}

// Change is one step in a group's membership.
type Change struct {
	// Peer is what the member is to be, whether or not it is one yet.
	Peer
	Remove bool
}

func (c Change) confChange() *raftpb.ConfChange {
	kind := raftpb.ConfChangeAddLearnerNode
	if c.Remove {
		kind = raftpb.ConfChangeRemoveNode
	} else if c.Voter {
		kind = raftpb.ConfChangeAddNode
	}
	return &raftpb.ConfChange{Type: kind.Enum(), NodeId: new(uint64(c.ID)), Context: []byte(c.Node)}
}

func (c Change) entry() *raftpb.Entry {
	data, _ := proto.Marshal(c.confChange()) // numbers and bytes always marshal
	return &raftpb.Entry{Type: raftpb.EntryConfChange.Enum(), Data: data}
}

func changeOf(e *raftpb.Entry) (Change, error) {
	var cc raftpb.ConfChange
	err := proto.Unmarshal(e.Data, &cc)
	return Change{Peer{MemberID(cc.GetNodeId()), string(cc.Context), cc.GetType() == raftpb.ConfChangeAddNode}, cc.GetType() == raftpb.ConfChangeRemoveNode}, err
}

func (peers Peers) after(c Change) Peers {
	next := slices.DeleteFunc(slices.Clone(peers), func(p Peer) bool { return p.ID == c.ID })
	if !c.Remove {
		next = append(next, c.Peer)
	}
	slices.SortFunc(next, func(a, b Peer) int { return cmp.Or(cmp.Compare(a.Node, b.Node), cmp.Compare(a.ID, b.ID)) })
	return next
}

// reading turns committed entries into what a store is to be given.
type reading struct {
	applied Applied
	// pieces are those of a batch whose end is yet to come. The record stays before
	// them, so a restart reads them again.
	pieces    []byte
	pieceTerm Term

	batches, advice [][]byte
	// continued says, for each begin, whether the tenure before it had ended clean.
	continued map[Index]bool
}

func (r *reading) take(e *raftpb.Entry) error {
	index, term := Index(e.GetIndex()), Term(e.GetTerm())
	if index <= r.applied.Index { // a snapshot has overtaken it
		return nil
	}
	if term != r.pieceTerm { // their leader fell before the last was committed
		r.pieces, r.pieceTerm = nil, term
	}
	switch {
	case e.GetType() == raftpb.EntryConfChange:
		c, err := changeOf(e)
		if err != nil {
			return err
		}
		r.applied.Members = r.applied.Members.after(c)
	case len(e.Data) == 0: // a new leader's first
	case len(e.Data) < entryHeaderSize || e.Data[0] != entryVersion || e.Data[1] == 0 || entryKind(e.Data[1]) > kindAdvice || e.GetType() != raftpb.EntryNormal:
		return fmt.Errorf("entry %d of the log was written by a later release, so run that on this node too", index)
	case entryKind(e.Data[1]) == kindPiece:
		r.pieces = append(r.pieces, e.Data[entryHeaderSize:]...)
		return nil
	default:
		r.takeWhole(index, entryKind(e.Data[1]), e.Data[entryHeaderSize:])
	}
	r.applied.Index, r.applied.Term = index, term
	return nil
}

func (r *reading) takeWhole(index Index, kind entryKind, payload []byte) {
	switch kind {
	case kindBatch:
		if r.pieces != nil {
			payload, r.pieces = append(r.pieces, payload...), nil
		}
		r.batches = append(r.batches, payload)
	case kindBegin:
		if r.continued == nil {
			r.continued = map[Index]bool{}
		}
		r.continued[index], r.applied.Clean = r.applied.Clean, false
	case kindEnd:
		r.applied.Clean = true
	case kindAdvice:
		r.advice = append(r.advice, payload)
	default:
	}
}
