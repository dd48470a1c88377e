package cli

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/settee/settee/internal/test/testbed"
)

var anyCAS = regexp.MustCompile(`\b\d{19}\b`)

// TestTranscripts gives each file of testdata a new daemon. "file name=NAME"
// writes a file, and "sh" runs each of its lines, showing standard error after a
// "!" and any exit status but zero in brackets.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		t.Parallel()
		s := newShell(t, testbed.DefaultBucket+`
			user "ann" {
			  password = "reads"
			  role     = "reader"
			}
			bucket "other" {
			  vbuckets = 1
			  memory   = "16MiB"
			}`)
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "file" {
				var name string
				d.ScanArgs(t, "name", &name)
				s.write(name, d.Input+"\n")
				return ""
			}
			var seen strings.Builder
			for line := range strings.Lines(d.Input) {
				j := s.start(line)
				status := j.wait()
				seen.WriteString(j.out.String())
				for complaint := range strings.Lines(j.errOut.String()) {
					seen.WriteString("! " + complaint)
				}
				if status != 0 {
					fmt.Fprintf(&seen, "[%d]\n", status)
				}
			}
			return anyCAS.ReplaceAllString(strings.ReplaceAll(seen.String(), s.HTTP, "ADDR"), "CAS")
		})
	})
}
