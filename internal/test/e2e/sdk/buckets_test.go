package sdk

import (
	"maps"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// plainBucket has the least that the SDK insists on.
func plainBucket(name string) gocb.CreateBucketSettings {
	return gocb.CreateBucketSettings{BucketSettings: gocb.BucketSettings{Name: name, RAMQuotaMB: 100, BucketType: gocb.CouchbaseBucketType}}
}

func bucketNames(t *testing.T, cluster *gocb.Cluster) []string {
	return slices.Sorted(maps.Keys(must(cluster.Buckets().GetAllBuckets(nil))(t)))
}

func TestBucketManager(t *testing.T) {
	t.Parallel()
	a := start(t)
	m := a.cluster.Buckets()
	require.NoError(t, m.CreateBucket(plainBucket("made"), nil))
	require.ErrorIs(t, m.CreateBucket(plainBucket("made"), nil), gocb.ErrBucketExists)
	require.ErrorIs(t, m.FlushBucket("made", nil), gocb.ErrBucketNotFlushable)
	settings := *must(m.GetBucket("made", nil))(t)
	require.Equal(t, gocb.BucketSettings{
		Name: "made", RAMQuotaMB: 100, BucketType: gocb.CouchbaseBucketType, NumVBuckets: 64, ReplicaIndexDisabled: true,
		EvictionPolicy: gocb.EvictionPolicyTypeFull, CompressionMode: gocb.CompressionModeOff, StorageBackend: "pebble",
		MinimumDurabilityLevel: gocb.DurabilityLevelNone,
	}, settings)
	put(t, open(t, a.cluster, "made").DefaultCollection(), "before", "1")

	settings.RAMQuotaMB, settings.FlushEnabled, settings.MaxExpiry = 128, true, time.Hour
	settings.MinimumDurabilityLevel = gocb.DurabilityLevelPersistToMajority
	require.NoError(t, m.UpdateBucket(settings, nil))
	a = a.restart(t)
	c := open(t, a.cluster, "made").DefaultCollection()
	expiresIn(t, c, "after", time.Hour, func() { put(t, c, "after", "2") })

	a = a.crash(t)
	m, c = a.cluster.Buckets(), open(t, a.cluster, "made").DefaultCollection()
	updated := must(m.GetBucket("made", nil))(t)
	require.Equal(t, []any{uint64(128), true, time.Hour, gocb.DurabilityLevelPersistToMajority},
		[]any{updated.RAMQuotaMB, updated.FlushEnabled, updated.MaxExpiry, updated.MinimumDurabilityLevel})
	require.Equal(t, "1", body(t, c, "before"))
	require.Equal(t, "2", body(t, c, "after"))
	require.Equal(t, []string{"default", "made"}, bucketNames(t, a.cluster))

	require.NoError(t, m.DropBucket("made", nil))
	require.ErrorIs(t, failure(m.GetBucket("made", nil)), gocb.ErrBucketNotFound)
	require.ErrorIs(t, m.UpdateBucket(settings, nil), gocb.ErrBucketNotFound)
	require.ErrorIs(t, m.FlushBucket("made", nil), gocb.ErrBucketNotFound)
	require.ErrorIs(t, m.DropBucket("made", nil), gocb.ErrBucketNotFound)
	a = a.crash(t)
	require.Equal(t, []string{"default"}, bucketNames(t, a.cluster))
	require.NoError(t, a.cluster.Buckets().CreateBucket(plainBucket("made"), nil))
	require.ErrorIs(t, failure(open(t, a.cluster, "made").DefaultCollection().Get("before", nil)), gocb.ErrDocumentNotFound)
}

func TestFlushBucket(t *testing.T) {
	t.Parallel()
	a := start(t)
	collections := []*gocb.Collection{a.carts, a.bucket.DefaultCollection()}
	for _, c := range collections {
		put(t, c, "k", "1")
	}
	require.NoError(t, a.cluster.Buckets().FlushBucket(testbed.Bucket, nil))
	for _, c := range collections {
		must(c.Insert("k", 2, nil))(t)
		require.Equal(t, "2", body(t, c, "k"))
	}
}

func TestBucketSettingsThatCannotBeHonoured(t *testing.T) {
	t.Parallel()
	a := start(t)
	m := a.cluster.Buckets()
	require.NoError(t, m.CreateBucket(plainBucket("made"), nil))
	before := must(m.GetBucket("made", nil))(t)
	idle := *before // these are accepted, and never reported as present
	idle.NumReplicas, idle.EvictionPolicy, idle.CompressionMode, idle.StorageBackend = 1, gocb.EvictionPolicyTypeValueOnly, gocb.CompressionModeActive, gocb.StorageBackendMagma
	require.NoError(t, m.UpdateBucket(idle, nil))
	require.Equal(t, before, must(m.GetBucket("made", nil))(t))

	for cause, change := range map[string]func(*gocb.BucketSettings){
		"replicaNumber":     func(s *gocb.BucketSettings) { s.NumReplicas = 4 },
		"bucketType":        func(s *gocb.BucketSettings) { s.BucketType = gocb.EphemeralBucketType },
		"History retention": func(s *gocb.BucketSettings) { s.HistoryRetentionDuration = time.Hour },
		"vbuckets":          func(s *gocb.BucketSettings) { s.NumVBuckets = 2048 },
	} {
		created, updated := plainBucket("refused"), plainBucket("made").BucketSettings
		change(&created.BucketSettings)
		change(&updated)
		updated.FlushEnabled = true
		for _, err := range []error{m.CreateBucket(created, nil), m.UpdateBucket(updated, nil)} {
			require.ErrorIs(t, err, gocb.ErrInvalidArgument, cause)
			require.ErrorContains(t, err, cause)
		}
	}
	require.ErrorIs(t, m.CreateBucket(plainBucket("a/b"), nil), gocb.ErrInvalidArgument)
	for form, cause := range map[string]string{
		"conflictResolutionType=lww": "one writable copy",
		"name=other":                 "cannot be renamed",
		"maxTTL=1&maxTTL=2":          "several values",
		"ramQuotaMB=1":               "at least 16 MiB",
		"purgeInterval=8":            "no setting",
		`{"flushEnabled":1}`:         "x-www-form-urlencoded",
	} {
		code, reply := testbed.Request(t, a.HTTP, http.MethodPost, "/pools/default/buckets/made", form)
		require.Equal(t, http.StatusBadRequest, code, form)
		require.Contains(t, reply, cause)
	}
	require.Equal(t, before, must(m.GetBucket("made", nil))(t))
	require.Equal(t, []string{"default", "made"}, bucketNames(t, a.cluster))
}

func TestBucketsOfTheConfigurationFile(t *testing.T) {
	t.Parallel()
	a := start(t)
	m := a.cluster.Buckets()
	require.ErrorContains(t, m.DropBucket(testbed.Bucket, nil), "defined in the configuration file")
	require.ErrorContains(t, m.UpdateBucket(plainBucket(testbed.Bucket).BucketSettings, nil), "defined in the configuration file")
	require.NoError(t, m.CreateBucket(plainBucket("made"), nil))
	put(t, open(t, a.cluster, "made").DefaultCollection(), "k", "1")

	adopted := testbed.DefaultBucket + `bucket "made" { memory = "32MiB" }`
	a.HCL = adopted
	a = a.restart(t)
	require.EqualValues(t, 32, must(a.cluster.Buckets().GetBucket("made", nil))(t).RAMQuotaMB)

	a.HCL = testbed.DefaultBucket
	a = a.restart(t)
	require.Equal(t, []string{"default"}, bucketNames(t, a.cluster))
	require.ErrorContains(t, a.cluster.Buckets().CreateBucket(plainBucket("made"), nil), "holds the data of an earlier bucket")

	a.HCL = adopted
	require.Equal(t, "1", body(t, open(t, a.restart(t).cluster, "made").DefaultCollection(), "k"))
}
