package scan

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// Request says what a scan reads.
type Request struct {
	Span     document.Span
	KeysOnly bool
	// Samples, if not zero, is how many documents to pick at random.
	Samples  int64
	Seed     uint64
	Requires *Requirement
}

// Requirement is a change that the scan must see.
type Requirement struct {
	UUID  document.UUID  `json:"vb_uuid,string"`
	Seqno document.Seqno `json:"seqno"`
	// Exists asks that the change has not been overwritten since.
	Exists bool `json:"seqno_exists"`
}

type bounds struct {
	Start     []byte `json:"start"`
	End       []byte `json:"end"`
	ExclStart []byte `json:"excl_start"`
	ExclEnd   []byte `json:"excl_end"`
}

// Parse reads the value of the command that creates a scan.
func Parse(b []byte) (Request, error) {
	r, err := parse(b)
	if err != nil {
		return r, protocol.Invalidf("invalid scan: %v", err)
	}
	return r, nil
}

func parse(b []byte) (r Request, err error) {
	var body struct {
		Collection    string  `json:"collection"`
		KeyOnly       bool    `json:"key_only"`
		IncludeXattrs bool    `json:"include_xattrs"`
		Range         *bounds `json:"range"`
		Sampling      *struct {
			Samples uint64 `json:"samples"`
			Seed    uint64 `json:"seed"`
		} `json:"sampling"`
		Requires *Requirement `json:"snapshot_requirements"`
	}
	if err := json.Unmarshal(b, &body); err != nil {
		return r, err
	}
	r.KeysOnly, r.Requires = body.KeyOnly, body.Requires
	if body.Collection != "" {
		if r.Span.Collection, err = collections.ParseHex[document.CollectionID](body.Collection); err != nil {
			return r, fmt.Errorf(`"collection": %w`, err)
		}
	}
	switch {
	case body.IncludeXattrs:
		return r, errors.New(`"include_xattrs" is not supported`)
	case (body.Range == nil) == (body.Sampling == nil):
		return r, errors.New(`it needs one of "range" and "sampling"`)
	case body.Range != nil:
		return r, body.Range.fill(&r.Span)
	case body.Sampling.Samples == 0:
		return r, errors.New(`"samples" must be 1 or more`)
	}
	r.Samples, r.Seed = int64(min(body.Sampling.Samples, math.MaxInt64)), body.Sampling.Seed
	return r, nil
}

func (b *bounds) fill(s *document.Span) error {
	if (b.Start == nil) == (b.ExclStart == nil) || (b.End == nil) == (b.ExclEnd == nil) {
		return errors.New(`a range needs one of "start" and "excl_start", and one of "end" and "excl_end"`)
	}
	if s.Start = string(b.Start); b.ExclStart != nil {
		s.Start = string(b.ExclStart) + "\x00"
	}
	if s.End = string(b.End) + "\x00"; len(b.ExclEnd) > 0 {
		s.End = string(b.ExclEnd)
	}
	return nil
}
