package cli

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/settee/settee/internal/cli/records"
)

// printer is a command's standard streams, and the form in which it reports.
type printer struct {
	in          io.Reader
	out, errOut io.Writer
	json        bool
}

func printerOf(cmd *cobra.Command) printer {
	asJSON, _ := cmd.Flags().GetBool("json") // the root defines it
	return printer{cmd.InOrStdin(), cmd.OutOrStdout(), cmd.ErrOrStderr(), asJSON}
}

// report prints the result: as a line of JSON under --json, and otherwise as a sentence.
func (p printer) report(result any, format string, args ...any) error {
	if p.json {
		return records.Encoder(p.out).Encode(result)
	}
	_, err := fmt.Fprintf(p.out, format+"\n", args...)
	return err
}

// warn tells of something odd that is no failure.
func (p printer) warn(format string, args ...any) {
	_, _ = fmt.Fprintf(p.errOut, "settee: warning: "+format+"\n", args...)
}

// table is report with rows, of which the first is the heading.
func (p printer) table(result any, rows [][]string) error {
	if p.json {
		return records.Encoder(p.out).Encode(result)
	}
	w := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t")) // Flush does the writing
	}
	return w.Flush()
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// progress returns a bar, which shows only if standard error is a terminal. A
// total of -1 is unknown.
func (p printer) progress(what string, total int64, inBytes bool) *progressbar.ProgressBar {
	w := io.Discard
	if isTerminal(p.errOut) {
		w = p.errOut
	}
	if total == 0 {
		total = -1
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(w), progressbar.OptionSetVisibility(w != io.Discard),
		progressbar.OptionSetDescription(what), progressbar.OptionShowBytes(inBytes), progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetSpinnerChangeInterval(0))
}

// dismiss takes a bar off the screen, however far it got.
func dismiss(bar *progressbar.ProgressBar) { _, _ = bar.Finish(), bar.Clear() }

// printable quotes text that would break a line or drive the terminal.
func printable(s string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) {
		return s
	}
	return strconv.Quote(s)
}

func byteSize(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}
