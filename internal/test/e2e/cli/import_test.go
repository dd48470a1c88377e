package cli

import (
	"encoding/binary"
	"fmt"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

// orderCount is more than a batch of an import, a page of an export and a transaction's buffer.
const orderCount = 12_000

func orders() string {
	var text strings.Builder
	for i := range orderCount {
		fmt.Fprintf(&text, `{"id":"o%05d","total":%d.10,"note":"%0100d"}`+"\n", i, i, i)
	}
	return text.String()
}

func TestALargeImportIsOnDiskAndComesBack(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.write("in", orders())
	require.Equal(t, "Imported 12,000 documents into shop.orders.\n", s.ok("settee import in --key id -c shop.orders"))
	s.Kill()
	s.Start()
	s.ok("settee export -c shop.orders --key id | cmp - in")
	s.ok("settee export -c shop.orders --format array | settee import - -c shop.carts --atomic")
	s.ok("settee export -c shop.carts --key id --atomic | cmp - in")
	require.Len(t, strings.Fields(s.ok("settee scan -c shop.carts --keys --limit 1001")), 1001)
}

func TestAnAtomicImportThatFailsLeavesNothing(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	s.ok("settee set -c shop.orders o00001 old")
	const untouched = "o00001\told\n"

	s.write("in", orders()+`{"id":}`)
	s.fails("settee import in --key id -c shop.orders --atomic", "nothing was imported: in: line 12001: ")
	require.Equal(t, untouched, s.ok("settee scan -c shop.orders"))

	// The import reads only a batch ahead, so it has stored one by the time that this is taken.
	begin := func() *job {
		j := s.start("exec settee import - --key id -c shop.orders --atomic")
		j.feed(orders() + orders())
		return j
	}
	j := begin()
	require.Regexp(t, `TRANSACTION.*\ndefault .*admin@.*shop\.orders`, s.ok("settee status"))
	j.signal(os.Kill)
	j.wait()
	require.Equal(t, untouched, s.ok("settee scan -c shop.orders"))

	j = begin()
	s.Kill()
	require.Equal(t, 1, j.wait())
	require.Contains(t, j.errOut.String(), "nothing was imported")
	s.Start()
	require.Equal(t, untouched, s.ok("settee scan -c shop.orders"))
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	s := newShell(t, testbed.DefaultBucket)
	crlf := func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }
	forms := map[string]func(string) string{
		"marked":      func(text string) string { return "\ufeff" + crlf(text) },
		"UTF-16LE":    func(text string) string { return inUTF16(binary.LittleEndian, "\ufeff"+crlf(text)) },
		"UTF-16BE":    func(text string) string { return inUTF16(binary.BigEndian, text) },
		"blank lines": func(text string) string { return "\n" + strings.TrimSpace(strings.ReplaceAll(text, "\n", "\n \n")) },
	}
	const stored = "é\t{\"id\":\"é\",\"n\":1.0}\n🛋\t{\"id\":\"🛋\"}\n"
	const andShow = " >/dev/null && settee scan && settee collection flush _default._default >/dev/null"
	for _, file := range []struct{ text, line, want string }{
		{"data_dir = \"café\"\nbucket \"b\" {\n  anonymous = true\n}\n", "settee validate --config f --json", `{"buckets":["b"],"data_dir":"café","users":[],"valid":true}` + "\n"},
		{
			`{"uid":"9","scopes":[` + "\n" + `{"name":"_default","uid":"0","collections":[{"name":"_default","uid":"0"}]},` + "\n" + `{"name":"shop","uid":"8","collections":[{"name":"carts","uid":"8"}]}]}` + "\n",
			"settee manifest apply f --dry-run", "drop collection shop.orders\nNothing was changed: this was a dry run.\n",
		},
		{"{\"id\":\"é\",\"n\":1.0}\n{\"id\":\"🛋\"}\n", "settee import f --key id" + andShow, stored},
		{"[\n{\"id\":\"é\",\n\"n\":1.0},\n{\"id\":\"🛋\"}\n]\n", "settee import f --key id" + andShow, stored},
		{"{\"ops\":[\n{\"op\":\"upsert\",\"key\":\"é\",\"value\":[1,\n2]}]}\n", "settee txn f >/dev/null && settee get é --raw && settee delete é >/dev/null", "[1,2]"},
	} {
		for name, save := range forms {
			s.write("f", save(file.text))
			require.Equal(t, file.want, s.ok(file.line), "%s: %s", name, file.line)
		}
		s.write("f", strings.Replace(file.text, "\n", "\n\xe9", 1))
		s.fails(file.line, "2: the text is not UTF-8")
	}
}
