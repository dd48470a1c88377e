package dcp

import (
	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/engine/feed"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

// maxStreams bounds one connection's streams: sixteen for each of 1024 vbuckets.
const maxStreams = 1 << 14

func (p *producer) request(r *protocol.Packet) error {
	request, err := protocol.ParseStreamRequest(r.Extras)
	if err != nil {
		return err
	}
	if len(r.Key) > 0 {
		return protocol.Invalidf("a stream request has no key")
	}
	vbucket, err := p.env.VBuckets.Named(document.VBucketID(r.VBucket))
	if err != nil {
		return err
	}
	filter, invalid := p.filter(r.Value)
	if invalid == nil {
		invalid = p.Permit(filter)
	}
	if invalid != nil {
		filter = collections.EmptyFilter()
	}
	s := &stream{key: streamKey{document.VBucketID(r.VBucket), filter.StreamID}, opaque: r.Opaque, filter: filter, cursor: &feed.Cursor{Feed: &p.feed}}
	if invalid == nil {
		invalid = p.taken(s)
	}
	open := &messages.OpenStream{Request: request, Filter: filter, Cursor: s.cursor, Refused: invalid}
	if !p.noops && (p.collections() || p.Flags&protocol.OpenXattrs != 0) {
		open.Unsupported = protocol.Errorf(protocol.StatusNotSupported, "a stream with collections or xattrs needs the control enable_noop")
	}
	start, err := actorkit.Ask(vbucket, open)
	if err != nil {
		return err
	}
	if !start.Rollback && request.Flags&protocol.StreamFromLatest != 0 && p.env.Store.Replicated() {
		// The consumer will resume from this seqno, so no failover may take it back.
		if actorkit.Tell(vbucket, &messages.Sync{}) != nil {
			return errElsewhere
		}
	}
	reply := r.Reply()
	if start.Rollback {
		reply.Status, reply.Value = protocol.StatusRollback, protocol.AppendUint64s(nil, start.Start)
		p.send(reply)
		return nil
	}
	if !p.toReplica {
		start.Failover = start.Failover.Shown()
	}
	reply.Value = start.Failover.AppendTo(nil)
	p.send(reply)
	s.begin(start, p.Flags)
	p.streams[s.key], p.byCursor[s.cursor] = s, s
	p.registration.track(s.cursor)
	p.wake(s)
	return nil
}

func (p *producer) filter(value []byte) (*collections.Filter, error) {
	switch {
	case p.collections():
		return collections.ParseFilter(value)
	case len(value) > 0:
		return nil, protocol.Invalidf("a stream filter needs the collections feature in HELLO")
	}
	return collections.LegacyFilter(), nil
}

// taken returns why the connection cannot have the stream, or nil.
func (p *producer) taken(s *stream) error {
	if err := p.checkStreamID(s.filter.HasStreamID, s.key.id); err != nil {
		return err
	}
	if p.streams[s.key] != nil {
		return protocol.Errorf(protocol.StatusExists, "this connection has that stream for vbucket %d already", s.key.vbucket)
	}
	if len(p.streams) >= maxStreams {
		return protocol.Errorf(protocol.StatusBusy, "this connection has %d streams, which is the limit", maxStreams)
	}
	return nil
}

func (p *producer) checkStreamID(given bool, id uint16) error {
	switch {
	case given && !p.streamIDs:
		return protocol.Errorf(protocol.StatusBadStreamID, "a stream ID needs the control enable_stream_id")
	case p.streamIDs && id == 0:
		return protocol.Errorf(protocol.StatusBadStreamID, "with enable_stream_id, every stream needs an ID from 1 up")
	}
	return nil
}

func (p *producer) closeStream(r *protocol.Packet) error {
	frames, err := protocol.ParseFrames(r.Frames)
	if err != nil {
		return err
	}
	if err := p.checkStreamID(frames.HasStreamID, frames.StreamID); err != nil {
		return err
	}
	s := p.streams[streamKey{document.VBucketID(r.VBucket), frames.StreamID}]
	if s == nil {
		return p.noStream(r.VBucket)
	}
	p.answer(r, nil)
	if p.endOnClose {
		p.end(s, protocol.EndClosed)
	} else {
		p.remove(s)
	}
	return nil
}
