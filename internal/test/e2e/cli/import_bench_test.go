package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/cli"
	"github.com/settee/settee/internal/test/testbed"
)

// BenchmarkImport loads the same documents from each kind of file into a new daemon.
func BenchmarkImport(b *testing.B) {
	const count = 200_000
	for _, kind := range []struct{ name, header, row string }{
		{"lines", "", `{"id":"o%07d","name":"Lamp, \"tall\"","total":%[1]d.50,"paid":true,"note":"n%0100[1]d"}` + "\n"},
		{"table", "id,name,total,paid,note\n", `o%07d,"Lamp, ""tall""",%[1]d.50,true,n%0100[1]d` + "\n"},
	} {
		b.Run(kind.name, func(b *testing.B) {
			var file strings.Builder
			file.WriteString(kind.header)
			for i := range count {
				fmt.Fprintf(&file, kind.row, i)
			}
			for b.Loop() {
				b.StopTimer()
				daemon, output := testbed.Serve(b, testbed.DefaultBucket), &testbed.Log{}
				b.StartTimer()
				status := cli.Run(b.Context(), []string{"import", "-", "--key", "id", "--addr", daemon.HTTP}, strings.NewReader(file.String()), output, output)
				b.StopTimer()
				require.Zero(b, status, output)
				daemon.Kill()
				b.StartTimer()
			}
			b.ReportMetric(count*float64(b.N)/b.Elapsed().Seconds(), "documents/s")
		})
	}
}
