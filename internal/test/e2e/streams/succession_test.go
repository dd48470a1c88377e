package streams

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

func (s *site) awaitUID(uid document.ManifestUID) {
	s.t.Helper()
	testbed.Eventually(s.t, "the manifest has the source's uid", func() bool { return s.Default().Manifest.Load().UID == uid })
}

// create makes a scope with a collection, and returns their IDs.
func (s *site) create(name string) (document.ScopeID, document.CollectionID) {
	s.t.Helper()
	for _, path := range []string{"scopes", "scopes/" + name + "/collections"} {
		status, body := s.Request(http.MethodPost, "/pools/default/buckets/default/"+path, "name="+name)
		require.Equal(s.t, http.StatusOK, status, body)
	}
	c, err := s.Default().Manifest.Load().Find(name, name)
	require.NoError(s.t, err)
	return c.Scope, c.ID
}

func TestALateReplicaGivesNoIDAgain(t *testing.T) {
	withEitherSource(t, func(t *testing.T, source *site, l *line) {
		source.create("kept")
		scope, id := source.create("gone")
		status, body := source.Request(http.MethodDelete, "/pools/default/buckets/default/scopes/gone", "")
		require.Equal(t, http.StatusOK, status, body)
		source.purgeAll()
		replica := follow(t, source, l.connect)
		last := follow(t, replica)
		last.awaitCopyOf(source)
		last.awaitUID(5)
		source.Stop()
		for _, s := range []*site{last, replica} {
			s.crash()
			require.EqualValues(t, 5, s.Default().Manifest.Load().UID)
			s.post("promote")
			require.EqualValues(t, 5, s.Default().Manifest.Load().UID)
			newScope, newID := s.create("new")
			require.Greater(t, newScope, scope)
			require.Greater(t, newID, id)
		}
	})
}

func TestAReplicaFollowsAUIDThatNoEventCarries(t *testing.T) {
	t.Parallel()
	source := start(t)
	replica := follow(t, source)
	source.manifest(1, shop(carts))
	source.manifest(9, shop(carts))
	replica.awaitUID(9)
	source.manifest(10, shop(carts, orders))
	replica.awaitUID(10)
	replica.awaitCopyOf(source)
}

func TestAReplicaThatRolledBackGivesNoIDAgain(t *testing.T) {
	t.Parallel()
	source := start(t)
	source.set(0, "k", "v")
	backup := source.PowerLoss(0, 0)
	scope, id := source.create("undone")
	replica := follow(t, source)
	replica.awaitCopyOf(source)
	source.startOn(backup)
	replica.awaitCopyOf(source)
	replica.post("promote")
	require.EqualValues(t, 3, replica.Default().Manifest.Load().UID, "uid 2 stood for other collections")
	newScope, newID := replica.create("new")
	require.Greater(t, newScope, scope)
	require.Greater(t, newID, id)
}

// lagging returns a replica whose line holds back 30 changes.
func lagging(t *testing.T) (source, replica *site, l *line, release func()) {
	source = start(t, vbuckets(2))
	source.set(0, "first", "v")
	l = lineTo(t, source)
	replica = follow(t, source, l.connect)
	replica.awaitCopyOf(source)
	release = l.hold(t)
	source.fill(30, "v")
	return source, replica, l, release
}

func TestPromotionCatchesUpWithASourceThatKeepsWriting(t *testing.T) {
	t.Parallel()
	source, replica, l, release := lagging(t)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-stop:
				return
			default:
			}
			if _, err := source.kv.Call(testbed.Durable(source.kv.Set(0, "busy", "v"))); err != nil {
				return
			}
			if l.probed.Load() {
				release()
			}
		}
	}()
	defer func() { close(stop); <-stopped }()
	replica.post("promote")
	replica.kv.OK(replica.kv.Get(0, "k29"))
}

func TestAForcedPromotionDoesNotWait(t *testing.T) {
	t.Parallel()
	_, replica, _, _ := lagging(t)
	status, _ := replica.Request(http.MethodPost, "/v1/buckets/default/promote?force=perhaps", "")
	require.Equal(t, http.StatusBadRequest, status)
	replica.post("promote?force=true")
	replica.kv.Expect(protocol.StatusNotFound, replica.kv.Get(0, "k29"))
}

func TestPromotionNeedsNoFlagWithoutASource(t *testing.T) {
	t.Parallel()
	_, replica, l, _ := lagging(t)
	l.mute.Store(true)
	replica.post("promote")
	replica.kv.OK(replica.kv.Get(0, "first"))
}
