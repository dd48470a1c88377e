package sdk

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/couchbase/gocb/v2"
	"github.com/stretchr/testify/require"
)

type (
	lookups = []gocb.LookupInSpec
	edits   = []gocb.MutateInSpec
)

// field returns one result of a lookup, as it is spelled.
func field(t *testing.T, r *gocb.LookupInResult, i uint) string {
	t.Helper()
	var value json.RawMessage
	require.NoError(t, r.ContentAt(i, &value))
	return string(value)
}

func TestLookupIn(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	const doc = `{"n":1.50,"a.b":{"c` + "`" + `d":true},"list":[1,[2,3],{"x":null}]}`
	require.ErrorIs(t, failure(c.LookupIn("k", lookups{gocb.GetSpec("n", nil)}, nil)), gocb.ErrDocumentNotFound)
	put(t, c, "k", doc)
	r := must(c.LookupIn("k", lookups{
		gocb.GetSpec("n", nil), gocb.GetSpec("`a.b`.`c``d`", nil), gocb.GetSpec("list[1][-1]", nil), gocb.CountSpec("list", nil),
		gocb.GetSpec("", nil), gocb.ExistsSpec("list[-1].x", nil), gocb.ExistsSpec("absent", nil),
	}, nil))(t)
	for i, want := range []string{"1.50", "true", "3", "3", doc} {
		require.Equal(t, want, field(t, r, uint(i)))
	}
	require.True(t, r.Exists(5))
	require.False(t, r.Exists(6))

	put(t, c, "text", "not JSON")
	for _, tc := range []struct {
		key, path string
		want      error
	}{
		{"k", "absent", gocb.ErrPathNotFound},
		{"k", "list[3]", gocb.ErrPathNotFound},
		{"k", "list.x", gocb.ErrPathMismatch},
		{"k", "list[x]", gocb.ErrPathInvalid},
		{"k", strings.Repeat("a.", 32) + "a", gocb.ErrPathTooBig},
		{"text", "a", gocb.ErrValueNotJSON},
	} {
		r := must(c.LookupIn(tc.key, lookups{gocb.GetSpec(tc.path, nil)}, nil))(t)
		require.ErrorIs(t, r.ContentAt(0, new(any)), tc.want, tc.path)
	}
}

func TestMutateIn(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	put(t, c, "k", `{"z":1.50, "gone":0,"list":[2],"n":1e3,"old":1}`)
	r := must(c.MutateIn("k", edits{
		gocb.InsertSpec("new", "v", nil),
		gocb.UpsertSpec("p.q", 1, &gocb.UpsertSpecOptions{CreatePath: true}),
		gocb.ReplaceSpec("old", 2, nil),
		gocb.RemoveSpec("gone", nil),
		gocb.ArrayAppendSpec("list", []int{4, 5}, &gocb.ArrayAppendSpecOptions{HasMultiple: true}),
		gocb.ArrayPrependSpec("list", 1, nil),
		gocb.ArrayInsertSpec("list[2]", 3, nil),
		gocb.ArrayAddUniqueSpec("list", 6, nil),
		gocb.RemoveSpec("list[-1]", nil),
		gocb.IncrementSpec("count", 5, nil),
		gocb.DecrementSpec("count", 7, nil),
	}, nil))(t)
	require.Equal(t, `{"z":1.50, "list":[1,2,3,4,5],"n":1e3,"old":2,"new":"v","p":{"q":1},"count":-2}`, body(t, c, "k"))
	var count int
	require.NoError(t, r.ContentAt(10, &count))
	require.Equal(t, -2, count)

	one := edits{gocb.UpsertSpec("a", 1, nil)}
	require.ErrorIs(t, failure(c.MutateIn("other", one, nil)), gocb.ErrDocumentNotFound)
	// The SDK turns this CAS mismatch into "exists".
	require.ErrorIs(t, failure(c.MutateIn("k", one, &gocb.MutateInOptions{Cas: r.Cas() + 1})), gocb.ErrDocumentExists)
	require.ErrorIs(t, failure(c.MutateIn("k", one, &gocb.MutateInOptions{StoreSemantic: gocb.StoreSemanticsInsert})), gocb.ErrDocumentExists)
	for key, semantic := range map[string]gocb.StoreSemantics{"inserted": gocb.StoreSemanticsInsert, "upserted": gocb.StoreSemanticsUpsert} {
		expiresIn(t, c, key, time.Hour, func() {
			must(c.MutateIn(key, one, &gocb.MutateInOptions{StoreSemantic: semantic, Expiry: time.Hour}))(t)
		})
		require.Equal(t, `{"a":1}`, body(t, c, key))
	}
	must(c.MutateIn("k", edits{gocb.ReplaceSpec("", []int{1}, nil)}, nil))(t)
	require.Equal(t, "[1]", body(t, c, "k"))
	must(c.MutateIn("k", edits{gocb.RemoveSpec("", nil)}, nil))(t)
	require.ErrorIs(t, failure(c.Get("k", nil)), gocb.ErrDocumentNotFound)
}

func TestFailedMutateInChangesNothing(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	const doc = `{"s":"x","list":[1],"huge":99999999999999999999,"max":9223372036854775807}`
	cas := put(t, c, "k", doc).Cas()
	deep := json.RawMessage(strings.Repeat("[", 40) + strings.Repeat("]", 40))
	for i, tc := range []struct {
		spec gocb.MutateInSpec
		want error
	}{
		{gocb.InsertSpec("s", 1, nil), gocb.ErrPathExists},
		{gocb.ArrayAddUniqueSpec("list", 1, nil), gocb.ErrPathExists},
		{gocb.ReplaceSpec("absent", 1, nil), gocb.ErrPathNotFound},
		{gocb.UpsertSpec("absent.a", 1, nil), gocb.ErrPathNotFound},
		{gocb.ArrayAppendSpec("s", 1, nil), gocb.ErrPathMismatch},
		{gocb.IncrementSpec("s", 1, nil), gocb.ErrPathMismatch},
		{gocb.ArrayInsertSpec("list", 1, nil), gocb.ErrPathInvalid},
		{gocb.UpsertSpec(strings.Repeat("a", 1025), 1, nil), gocb.ErrPathTooBig},
		{gocb.IncrementSpec("huge", 1, nil), gocb.ErrNumberTooBig},
		{gocb.IncrementSpec("max", 1, nil), gocb.ErrValueInvalid},
		{gocb.IncrementSpec("n", 0, nil), gocb.ErrDeltaInvalid},
		{gocb.UpsertSpec("deep", deep, nil), gocb.ErrValueTooDeep},
	} {
		require.ErrorIs(t, failure(c.MutateIn("k", edits{gocb.UpsertSpec("first", 1, nil), tc.spec}, nil)), tc.want, "case %d", i)
	}
	require.Equal(t, doc, body(t, c, "k"))
	require.Equal(t, cas, must(c.Get("k", nil))(t).Cas())
}

func TestSubdocRefusesWholeCommands(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	one := edits{gocb.UpsertSpec("a", 1, nil)}
	put(t, c, "text", "not JSON")
	require.ErrorIs(t, failure(c.MutateIn("text", one, nil)), gocb.ErrValueNotJSON)
	put(t, c, "deep", strings.Repeat(`{"a":`, 40)+"1"+strings.Repeat("}", 40))
	require.ErrorIs(t, must(c.LookupIn("deep", lookups{gocb.GetSpec("b", nil)}, nil))(t).ContentAt(0, new(any)), gocb.ErrPathTooDeep)

	put(t, c, "k", "{}")
	require.ErrorContains(t, failure(c.MutateIn("k", slices.Repeat(one, 17), nil)), "at most 16")
	lock := must(c.GetAndLock("k", 30*time.Second, nil))(t).Cas()
	require.ErrorIs(t, failure(c.MutateIn("k", one, &gocb.MutateInOptions{RetryStrategy: noRetry{}})), gocb.ErrDocumentLocked)
	must(c.MutateIn("k", slices.Repeat(one, 16), &gocb.MutateInOptions{Cas: lock}))(t)
	require.Equal(t, `{"a":1}`, body(t, c, "k"))
}

// Work that grew with the square of two million elements would never end.
func TestSubdocOnALargeDocument(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	zeros := strings.Repeat("0,", 2_000_000)
	put(t, c, "k", `{"list":[[`+zeros+`1]]}`)
	must(c.MutateIn("k", edits{
		gocb.RemoveSpec("list[-1][-1]", nil), gocb.ArrayAddUniqueSpec("list[-1]", 3, nil), gocb.ArrayInsertSpec("list[0][2000000]", 2, nil),
	}, nil))(t)
	require.Equal(t, "2000002", field(t, must(c.LookupIn("k", lookups{gocb.CountSpec("list[-1]", nil)}, nil))(t), 0))
	require.ErrorIs(t, failure(c.MutateIn("k", edits{gocb.UpsertSpec("more", strings.Repeat("x", 17<<20), nil)}, nil)), gocb.ErrValueTooLarge)
	require.True(t, body(t, c, "k") == `{"list":[[`+zeros+`2,3]]}`)
}

func TestProjections(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	put(t, c, "k", `{"name":"n","age":3,"address":{"city":"c","zip":1}}`)
	project := func(paths string) (got object) {
		require.NoError(t, must(c.Get("k", &gocb.GetOptions{Project: strings.Fields(paths), WithExpiry: true}))(t).Content(&got))
		return got
	}
	require.Equal(t, object{"age": 3.0, "address": object{"city": "c"}}, project("age address.city absent"))
	require.Equal(t, object{"age": 3.0}, project(strings.Repeat("age ", 20)), "past 16 paths, the SDK fetches the whole body")
}

func TestDataStructures(t *testing.T) {
	t.Parallel()
	c := start(t).carts
	list := c.List("list")
	require.NoError(t, list.Append("b"))
	require.NoError(t, list.Prepend("a"))
	require.NoError(t, list.Append("c"))
	require.NoError(t, list.RemoveAt(1))
	require.Equal(t, 1, must(list.IndexOf("c"))(t))
	require.Equal(t, 2, must(list.Size())(t))

	m := c.Map("map")
	require.NoError(t, m.Add("a", 1))
	require.NoError(t, m.Add("b", 2))
	require.NoError(t, m.Remove("a"))
	require.False(t, must(m.Exists("a"))(t))
	require.Equal(t, []string{"b"}, must(m.Keys())(t))

	set := c.Set("set")
	require.NoError(t, set.Add("a"))
	require.NoError(t, set.Add("b"))
	require.ErrorIs(t, set.Add("a"), gocb.ErrPathExists)
	require.NoError(t, set.Remove("a"))
	require.Equal(t, []any{"b"}, must(set.Values())(t))

	queue := c.Queue("queue")
	require.NoError(t, queue.Push("first"))
	require.NoError(t, queue.Push("second"))
	var popped string
	require.NoError(t, queue.Pop(&popped))
	require.Equal(t, "first", popped)
	require.Equal(t, `["second"]`, body(t, c, "queue"))
}
