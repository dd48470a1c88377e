package cli

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/test/testbed"
)

// restore replaces the daemon's data with a backup, as after the loss of a disk.
func (s *shell) restore(file string) {
	s.t.Helper()
	s.Stop()
	require.NoError(s.t, os.RemoveAll(filepath.Join(s.Dir, "data")))
	require.Contains(s.t, s.ok("settee restore "+file+" --config "+s.WriteConfig()), "Restored the bucket")
	s.Start()
}

func TestARestoredDaemonHasEverything(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	code, body := testbed.Request(t, s.HTTP, http.MethodPost, "/pools/default/buckets", "name=made&ramQuotaMB=100")
	require.Less(t, code, http.StatusMultipleChoices, body)
	s.ok(`set -e
		settee scope create archive
		settee collection create archive.old --max-ttl 24h
		settee set -c archive.old brief 1
		settee set -b made k v --flags 9
		settee set -c shop.carts flushed 1
		settee collection flush shop.carts
		settee set -c shop.carts kept 1
		settee set -c shop.carts deleted 1
		settee delete -c shop.carts deleted`)
	const survey = `settee manifest get && settee collection list && settee scan --json -c archive.old &&
		settee scan --json -c shop.carts && settee scan --json -b made`
	before := s.ok(survey)
	require.Contains(t, s.ok("settee backup monday"), "Backed up the buckets default, made to monday")
	info, err := os.Stat(s.path("monday"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	require.Contains(t, s.ok("settee backup - | settee restore - --check"), "The backup is whole")
	s.ok("mkdir tuesday && settee backup tuesday && settee restore tuesday --check && test -s tuesday/settee.backup")

	s.ok("settee set -c shop.carts later 1")
	s.restore("monday")
	require.Equal(t, before, s.ok(survey))
	s.ok("settee set -c shop.carts later 2 --insert")
}

func TestABackupUnderLoadIsConsistent(t *testing.T) {
	t.Parallel()
	const accounts, uncommitted = 20, 3000
	s := newShell(t, testbed.DefaultBucket)
	db, ctx := s.client(), t.Context()
	for i := range accounts {
		_, err := db.Collection("shop.carts").Upsert(ctx, strconv.Itoa(i), []byte("1000000"))
		require.NoError(t, err)
	}
	s.ok("settee set -c shop.orders u0 '\"committed\"' && settee set -c shop.orders doomed 1")

	var (
		writers          sync.WaitGroup
		stop             atomic.Bool
		transfers, plain atomic.Int64
	)
	repeat := func(count *atomic.Int64, step func() error) {
		writers.Go(func() {
			for !stop.Load() && assert.NoError(t, step()) {
				count.Add(1)
			}
		})
	}
	defer writers.Wait()
	defer stop.Store(true)
	for range 3 {
		repeat(&transfers, func() error { return transfer(ctx, db, rand.Perm(accounts)) })
	}
	repeat(&plain, func() error {
		_, err := db.Collection("").Upsert(ctx, fmt.Sprintf("%09d", plain.Load()), []byte("1"))
		return err
	})

	var acknowledged [3]int64
	errUndecided := errors.New("the transaction was open during the backups")
	long, cancel := context.WithTimeout(ctx, time.Hour)
	defer cancel()
	require.ErrorIs(t, db.Transact(long, []client.Lock{client.RangeLock("shop.orders", "", "")}, func(tx *client.Tx) error {
		orders, docs := tx.Collection("shop.orders"), make([]client.Document, uncommitted)
		for i := range docs { // three times the buffer, so most of it is on disk
			docs[i] = client.Document{Key: "u" + strconv.Itoa(i), Value: []byte(strings.Repeat("uncommitted", 100))}
		}
		require.NoError(t, errors.Join(orders.Remove(ctx, "doomed"), orders.UpsertAll(ctx, docs)))
		for i := range acknowledged {
			from := transfers.Load()
			testbed.Eventually(t, "money moves", func() bool { return transfers.Load() > from+10 })
			acknowledged[i] = plain.Load()
			s.ok("settee backup copy" + strconv.Itoa(i))
		}
		stop.Store(true)
		return errUndecided
	}), errUndecided)
	writers.Wait()

	for i, count := range acknowledged {
		s.restore("copy" + strconv.Itoa(i))
		require.NotContains(t, s.ok("settee watch --all --once"), "uncommitted")
		require.Equal(t, "doomed\t1\nu0\t\"committed\"\n", s.ok("settee scan -c shop.orders"))
		require.Regexp(t, `shop.orders +9 +2 `, s.ok("settee collection list"))
		total := 0
		for _, account := range decodeLines[struct{ Value int }](t, s.ok("settee export -c shop.carts")) {
			total += account.Value
		}
		require.Equal(t, accounts*1000000, total)
		require.Len(t, strings.Fields(s.ok(fmt.Sprintf("settee scan --keys --end %09d", count))), int(count))
	}
}

// transfer moves money between the first two accounts.
func transfer(ctx context.Context, db *client.Client, accounts []int) error {
	from, to := strconv.Itoa(accounts[0]), strconv.Itoa(accounts[1])
	return db.Transact(ctx, []client.Lock{client.KeyLock("shop.carts", from), client.KeyLock("shop.carts", to)}, func(tx *client.Tx) error {
		_, _, taken := tx.Collection("shop.carts").Increment(ctx, from, -7)
		_, _, given := tx.Collection("shop.carts").Increment(ctx, to, 7)
		return errors.Join(taken, given)
	})
}

func TestALargeBackup(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	// More than sockets hold, and than one table of a restored store.
	s.ok("head -c 20000000 /dev/urandom > value && settee set a < value && settee set b < value && settee set c 1 && settee backup copy")

	// A reader that has stalled holds up neither writers nor a shutdown, and is told.
	j := s.start("exec 3<&0; { settee backup - || echo failed >&2; } | { head -c 1; read -r _ <&3; cat >/dev/null; }")
	await(t, j.out, "s")
	s.ok("settee set c 2")
	s.restore("copy")
	j.wait()
	require.Regexp(t, "no backup was made.*\nfailed", j.errOut.String())
	require.Equal(t, "1\n", s.ok("settee get a | cmp - value && settee get b | cmp - value && settee get c"))
}

func TestBackupRefusals(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket+`
		bucket "other" { memory = "16MiB" }
		user "half" {
		  password = "p"
		  role     = "admin"
		  buckets  = { other = "writer" }
		}`)
	s.write("taken", "precious")
	s.fails("settee backup taken", "taken exists, and a backup replaces nothing")
	s.fails("settee backup none/new", "cannot create none/new")
	s.fails("settee backup new -u half --password p", `this needs the role admin in the bucket "other"`)
	s.fails("settee backup new --password wrong", "refused the login")
	require.Equal(t, "taken\nprecious", s.ok("ls; cat taken"))
}

func TestRestoreRefusals(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("settee set k 1 && settee backup good")
	good, err := os.ReadFile(s.path("good"))
	require.NoError(t, err)

	s.fails("settee restore good --config "+s.WriteConfig(), "is not empty")
	s.Stop()
	s.fails("settee restore good --config "+s.WriteConfig(), "is not empty")
	s.Start()
	require.Equal(t, "1\n", s.ok("settee get k"))

	s.write("config.hcl", testbed.DefaultBucket)
	s.write("cut", string(good[:len(good)-1]))
	s.write("text", "not what it was taken for")
	good[len(good)-30] ^= 1
	s.write("flipped", string(good))
	for file, cause := range map[string]string{"cut": "cut short", "text": "no backup at all", "flipped": "does not match its checksum", "none": "no such file"} {
		s.fails("settee restore "+file+" --check", cause)
		s.fails("settee restore "+file+" --config config.hcl", cause)
		require.NoDirExists(t, s.path("data"))
	}
	s.write("wider.hcl", `bucket "default" { vbuckets = 16 }`)
	s.fails("settee restore good --config wider.hcl", "set vbuckets = 8")

	s.ok("mkdir data && echo mine > data/notes")
	s.fails("settee restore good --config config.hcl", `it has "notes"`)
	require.Equal(t, "notes\n", s.ok("ls data"))
	s.ok("rm data/notes && settee restore good --config config.hcl")
}

func TestAKilledRestoreIsNotServedAndCanBeRepeated(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("settee set k 1 && settee backup good")
	good, err := os.ReadFile(s.path("good"))
	require.NoError(t, err)
	s.Stop()
	data, config := filepath.Join(s.Dir, "data"), s.WriteConfig()
	require.NoError(t, os.RemoveAll(data))

	j := s.start("exec settee restore - --config " + config)
	j.feed(string(good[:len(good)-1]))
	testbed.Eventually(t, "the restore has begun", func() bool {
		_, err := os.Stat(filepath.Join(data, "restoring", "default"))
		return err == nil
	})
	j.signal(os.Kill)
	j.wait()
	s.fails("settee serve --config "+config, "did not finish: run settee restore again")
	s.ok("settee restore good --config " + config)
	s.Start()
	require.Equal(t, "1\n", s.ok("settee get k"))
}
