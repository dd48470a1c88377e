package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/actors/txn"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/engine/kv"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/test/testbed"
)

// recorder is a tenure of a group of one, which keeps its log.
type recorder struct {
	ctx  context.Context
	copy *actors.Copy
	mu   sync.Mutex
	log  [][]byte
}

func (r *recorder) Append(batch []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log = append(r.log, slices.Clone(batch))
	return r.copy.Apply([][]byte{batch}, nil)
}

func (r *recorder) length() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.log)
}

func (r *recorder) Context() context.Context { return r.ctx }
func (*recorder) Advise([]byte)              {}
func (*recorder) Confirm() error             { return nil }
func (*recorder) Ended() bool                { return false }
func (*recorder) Continues() bool            { return false }
func (*recorder) Leased() bool               { return true }
func (*recorder) Room() bool                 { return true }

// lead starts a bucket's actors on a copy that has applied a log, as a new leader does.
func lead(t *testing.T, log [][]byte) (_ *actors.Bucket, _ *recorder, stop func()) {
	cfg := testbed.Config()
	cfg.Cluster = &config.Cluster{}
	node, err := actors.Start(actors.Options{Config: cfg, Log: hclog.NewNullLogger(), FS: vfs.NewMem(), Now: time.Now, Fatal: func(err error) { panic(err) }})
	require.NoError(t, err)
	standby, err := node.Standby(cfg.Buckets[0])
	require.NoError(t, err)
	r := &recorder{ctx: t.Context()}
	r.copy, err = standby.OpenCopy()
	require.NoError(t, err)
	require.NoError(t, r.copy.Apply(log, nil))
	require.NoError(t, standby.Lead(r))
	return standby.Led(), r, func() {
		require.True(t, standby.StepDown())
		require.NoError(t, errors.Join(r.copy.Close(), node.Close()))
	}
}

// A follower may be promoted after any entry, so each prefix of the log must be a bucket
// with whole transactions, and with every one that had been acknowledged by then.
func TestEveryPrefixOfTheLogIsABucket(t *testing.T) {
	t.Parallel()
	const keys, rounds = 6, 8
	everything := txn.Request{Timeout: time.Minute, Locks: []document.Lock{{Kind: document.LockKeys, Exclusive: true, Span: document.Span{Collection: testbed.Orders}}}}
	command := func(op kv.Op, key int) *kv.Command {
		return &kv.Command{Op: op, Collection: testbed.Orders, Key: fmt.Append(nil, key)}
	}
	b, r, stop := lead(t, nil)
	acknowledged := map[int]int{0: 0} // the log's length after each commit, by its round
	for round := 1; round <= rounds; round++ {
		tx, err := b.Txns.Begin(t.Context(), everything)
		require.NoError(t, err)
		for key := range keys {
			cmd, res := command(kv.Set, key), &kv.Result{}
			if cmd.Flags, cmd.Value = uint32(round), []byte(strconv.Itoa(round)); round%2 == 0 && key%3 == 0 {
				cmd.Value = []byte(spillValue)
			}
			tx.Run(cmd, res)
			require.Nil(t, res.Err)
		}
		if round%4 == 2 {
			tx.Revert()
		} else {
			require.NoError(t, tx.Commit())
			acknowledged[round] = r.length()
		}
	}
	stop()
	require.Greater(t, len(r.log), 2*rounds)

	for length := range len(r.log) + 1 {
		b, _, stop := lead(t, r.log[:length])
		tx, err := b.Txns.Begin(t.Context(), everything)
		require.NoError(t, err)
		var found [keys]int
		for key := range found {
			res := &kv.Result{}
			if tx.Run(command(kv.Get, key), res); res.Err != kv.ErrNotFound {
				require.Nil(t, res.Err)
				found[key] = int(res.Flags)
			}
			require.Equal(t, found[0], found[key], "half a transaction after %d entries", length)
		}
		require.Contains(t, acknowledged, found[0], "a reverted transaction after %d entries", length)
		for round, by := range acknowledged {
			require.False(t, by <= length && round > found[0], "round %d is lost after %d entries", round, length)
		}
		tx.Revert()
		stop()
	}
}
