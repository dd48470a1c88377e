package wire

import (
	"testing"

	"github.com/stretchr/testify/require"
)

const twoNodes = `{"rev":7,"revEpoch":2,"nodesExt":[
	{"hostname":"a","thisNode":true,"services":{"kv":1,"kvSSL":11}},{"hostname":"::1","services":{"kv":2,"kvSSL":12}}],
	"vBucketServerMap":{"serverList":["[::1]:2","a:1"],"vBucketMap":`

func TestParseMap(t *testing.T) {
	const one = `{"nodesExt":[{"hostname":"$HOST","thisNode":true,"services":{"kv":1}}],"vBucketServerMap":{"serverList":["$HOST:1"],"vBucketMap":`
	plain, secure := []string{"a:1", "[::1]:2"}, []string{"a:11", "[::1]:12"}
	for _, test := range []struct {
		config  string
		withTLS bool
		want    Map
	}{
		{twoNodes + `[[0],[0]]}}`, false, Map{Epoch: 2, Rev: 7, VBuckets: 2, Nodes: plain, This: "a:1", Leader: "[::1]:2"}},
		{twoNodes + `[[0,1]]}}`, true, Map{Epoch: 2, Rev: 7, VBuckets: 1, Nodes: secure, This: "a:11", Leader: "[::1]:12"}},
		{twoNodes + `[[-1,-1]]}}`, false, Map{Epoch: 2, Rev: 7, VBuckets: 1, Nodes: plain, This: "a:1"}},
		{twoNodes + `[[1,1]]}}`, false, Map{Epoch: 2, Rev: 7, VBuckets: 1, Nodes: plain, This: "a:1", Leader: "a:1", Replica: true}},
		{one + `[[0]]}}`, false, Map{VBuckets: 1, Nodes: []string{"asked:1"}, This: "asked:1", Leader: "asked:1", Alone: true}},
		{one + `[[-1]]}}`, false, Map{VBuckets: 1, Nodes: []string{"asked:1"}, This: "asked:1"}},
	} {
		m, err := ParseMap([]byte(test.config), "asked", test.withTLS)
		require.NoError(t, err)
		require.Equal(t, test.want, *m, test.config)
	}
	_, err := ParseMap([]byte(`{"rev":1}`), "asked", false)
	require.ErrorContains(t, err, "names no vbuckets")
}

func TestARouteKeepsTheNewestMap(t *testing.T) {
	r := NewRoute("a:1")
	r.Close() // so that no lookout dials
	for _, step := range []struct {
		told   Map
		leader string
	}{
		{Map{Epoch: 1, Rev: 5, Leader: "a:1"}, "a:1"},
		{Map{Epoch: 1, Rev: 4, Leader: "b:1"}, "a:1"},
		{Map{Epoch: 2, Rev: 1, Leader: "c:1"}, "c:1"},
		{Map{Epoch: 1, Rev: 9, Leader: "a:1", Alone: true}, "c:1"},
	} {
		r.learn(&step.told)
		require.Equal(t, step.leader, r.newest.Leader)
	}
}

func FuzzParseMap(f *testing.F) {
	f.Add([]byte(twoNodes+`[[0,1]]}}`), true)
	f.Add([]byte(twoNodes+`[[],[5]]}}`), false)
	f.Fuzz(func(t *testing.T, config []byte, withTLS bool) {
		if m, err := ParseMap(config, "asked", withTLS); err == nil && m.Leader != "" {
			require.Contains(t, m.Nodes, m.Leader)
		}
	})
}
