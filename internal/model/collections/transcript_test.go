package collections

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// TestTranscripts runs the files of testdata/transcripts against a bucket with
// one vbucket. Their commands are:
//
//	parse             each line is a manifest in JSON; prints it, or the refusal
//	json              sets the manifest that the input spells in JSON
//	set uid=U         sets the manifest that the input spells, see [spelled]
//	edit              each line is an edit, see [editOf]
//	limits scopes=N collections=N
//	get               prints the bucket's manifest in JSON
//	ledger            prints the vbucket's ledger
//	keys, packets     print the last change's events as stored, and as streamed
//	resolve [scope]   each line is a quoted path
//	reconcile         each line uid=U starts a spelled manifest
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata/transcripts", func(t *testing.T, path string) {
		b := &bucket{manifest: Initial(), ledger: NewLedger(), limits: Limits{1000, 10000}}
		datadriven.RunTest(t, path, b.run)
	})
}

type bucket struct {
	manifest *Manifest
	limits   Limits
	ledger   *Ledger
	high     document.Seqno
	events   []Event // of the last change
}

func (b *bucket) run(t *testing.T, d *datadriven.TestData) string {
	var out strings.Builder
	lines := strings.Split(d.Input, "\n")
	switch d.Cmd {
	case "parse":
		for _, line := range lines {
			if m, err := Parse([]byte(line)); err != nil {
				out.WriteString(refusal(err))
			} else {
				fmt.Fprintln(&out, marshal(t, m))
			}
		}
	case "json", "set":
		text := d.Input
		if d.Cmd == "set" {
			text = spelled(d.CmdArgs[0].Vals[0], lines)
		}
		m, err := Parse([]byte(text))
		if err != nil {
			return refusal(err)
		}
		return b.change(t, Replace(m))
	case "edit":
		for _, line := range lines {
			out.WriteString(b.change(t, editOf(t, strings.Fields(line))))
		}
	case "limits":
		d.ScanArgs(t, "scopes", &b.limits.Scopes)
		d.ScanArgs(t, "collections", &b.limits.Collections)
	case "get":
		return marshal(t, b.manifest)
	case "ledger":
		return describeLedger(b.ledger)
	case "keys":
		for _, e := range b.events {
			it := e.Item(1)
			key := append(protocol.AppendLEB128(nil, uint32(it.Collection)), it.Key...)
			fmt.Fprintf(&out, "%x flags=%d deleted=%t\n", key, it.Flags, it.State.Tombstone())
		}
	case "packets":
		for _, e := range b.events {
			p := e.Packet(false)
			fmt.Fprintf(&out, "extras=%x key=%q value=%x\n", p.Extras, p.Key, p.Value)
		}
	case "resolve":
		for _, line := range lines {
			path, err := strconv.Unquote(line)
			require.NoError(t, err)
			out.WriteString(b.resolve(path, d.HasArg("scope")))
		}
	case "reconcile":
		var manifests []*Manifest
		for paragraph := range strings.SplitSeq("\n"+d.Input, "\nuid=") {
			if lines := strings.Split(strings.TrimSpace(paragraph), "\n"); paragraph != "" {
				m, err := Parse([]byte(spelled(lines[0], lines[1:])))
				require.NoError(t, err)
				manifests = append(manifests, m)
			}
		}
		m := Reconcile(manifests)
		require.NoError(t, m.validate())
		fmt.Fprintf(&out, "uid=%s\n", m.UID)
		for _, s := range m.Scopes() {
			fmt.Fprintf(&out, "%s=%s:", s.Name, s.ID)
			for _, c := range m.In(s.ID) {
				fmt.Fprintf(&out, " %s=%s%s", c.Name, c.ID, options(c))
			}
			fmt.Fprintln(&out)
		}
	default:
		d.Fatalf(t, "unknown command")
	}
	return out.String()
}

func (b *bucket) resolve(path string, scope bool) string {
	if scope {
		s, err := b.manifest.ResolveScope(path)
		if err != nil {
			return refusal(err)
		}
		return s.ID.String() + "\n"
	}
	c, err := b.manifest.Resolve(path)
	if err != nil {
		return refusal(err)
	}
	return c.ID.String() + "\n"
}

func (b *bucket) change(t *testing.T, edit Edit) string {
	before := marshal(t, b.manifest)
	u, err := Plan(b.manifest, edit, b.limits)
	require.Equal(t, before, marshal(t, b.manifest), "a manifest is immutable")
	if err != nil {
		return refusal(err)
	}
	var out strings.Builder
	b.manifest, b.events = u.To, nil
	b.ledger.Follow(u, func(e Event) {
		b.high++
		e.Seqno = b.high
		b.ledger.Apply(&e)
		b.events = append(b.events, e)
		fmt.Fprintln(&out, describe(e))
	})
	require.NoError(t, u.To.validate())
	require.Equal(t, marshal(t, u.To), marshal(t, b.ledger.Manifest()))
	return cmp.Or(out.String(), "no events\n")
}

// spelled returns the JSON of a manifest that has a line for each scope:
//
//	shop=8: carts=8 orders=9,maxTTL=60,flush_uid="2"
//
// Without a line for the default scope, that has the default collection.
func spelled(uid string, lines []string) string {
	if !slices.ContainsFunc(lines, func(line string) bool { return strings.HasPrefix(line, DefaultName) }) {
		lines = append(slices.Clone(lines), "_default=0: _default=0")
	}
	entry := func(word string) string {
		fields := strings.Split(word, ",")
		name, id, _ := strings.Cut(fields[0], "=")
		text := fmt.Sprintf(`"name":%q,"uid":%q`, name, id)
		for _, field := range fields[1:] {
			key, value, _ := strings.Cut(field, "=")
			text += fmt.Sprintf(",%q:%s", key, value)
		}
		return text
	}
	var scopes []string
	for _, line := range lines {
		if scope, words, ok := strings.Cut(line, ":"); ok {
			var members []string
			for word := range strings.FieldsSeq(words) {
				members = append(members, "{"+entry(word)+"}")
			}
			scopes = append(scopes, fmt.Sprintf(`{%s,"collections":[%s]}`, entry(scope), strings.Join(members, ",")))
		}
	}
	return fmt.Sprintf(`{"uid":%q,"scopes":[%s]}`, uid, strings.Join(scopes, ","))
}

// editOf reads a verb, a scope, a collection and a TTL, as far as the verb needs
// them. For ensure, any number of collections follow the scope.
func editOf(t *testing.T, words []string) Edit {
	var ttl TTL
	if len(words) == 4 && words[0] != "ensure" {
		seconds, err := strconv.Atoi(words[3])
		require.NoError(t, err)
		ttl = TTL{true, document.Seconds(seconds)}
	}
	switch words[0] {
	case "create-scope":
		return CreateScope(words[1])
	case "drop-scope":
		return DropScope(words[1])
	case "create":
		return CreateCollection(words[1], words[2], ttl)
	case "drop":
		return DropCollection(words[1], words[2])
	case "ttl":
		return SetMaxTTL(words[1], words[2], ttl)
	case "flush":
		return FlushCollection(words[1], words[2])
	case "flush-all":
		return FlushAll()
	}
	require.Equal(t, "ensure", words[0])
	return Ensure([]config.Scope{{Name: words[1], Collections: words[2:]}})
}

func marshal(t *testing.T, m *Manifest) string {
	b, err := m.MarshalJSON()
	require.NoError(t, err)
	return string(b)
}

func refusal(err error) string {
	e := protocol.AsError(err)
	if e.Manifest != "" {
		return fmt.Sprintf("0x%02x %s (manifest_uid %s)\n", uint16(e.Status), e.Context, e.Manifest)
	}
	return fmt.Sprintf("0x%02x %s\n", uint16(e.Status), e.Context)
}

func describe(e Event) string {
	verb := map[EventKind]string{Begin: "begin", End: "end", Modify: "modify", ScopeCreate: "create-scope", ScopeDrop: "drop-scope"}[e.Kind]
	text := fmt.Sprintf("seqno=%d uid=%s %s ", e.Seqno, e.UID, verb)
	if e.Kind.OfScope() {
		return text + fmt.Sprintf("%s=%s", e.Scope.Name, e.Scope.ID)
	}
	return text + fmt.Sprintf("%s=%s%s in %s", e.Collection.Name, e.Collection.ID, options(e.Collection), e.ScopeID())
}

func options(c *Collection) (text string) {
	if c.MaxTTL.Set {
		text += fmt.Sprint(",maxTTL=", c.MaxTTL.Seconds)
	}
	if c.History {
		text += ",history"
	}
	if c.Metered {
		text += ",metered"
	}
	if c.FlushUID != 0 {
		text += ",flush_uid=" + c.FlushUID.String()
	}
	return text
}

func describeLedger(l *Ledger) string {
	out := fmt.Sprintf("uid=%s\n", l.UID)
	for _, id := range slices.Sorted(maps.Keys(l.Open)) {
		out += fmt.Sprintf("open %s=%s from %d\n", l.Open[id].Name, id, l.Open[id].Start)
	}
	for _, id := range slices.Sorted(maps.Keys(l.Dropped)) {
		out += fmt.Sprintf("dropped %s from %d to %d\n", id, l.Dropped[id].Start, l.Dropped[id].End)
	}
	return out
}
