package cli

import (
	_ "embed"
	"strings"

	"github.com/spf13/cobra"
)

// notices is written by `make notices`. After its preface, each text follows a rule
// and the list of the modules' files that have it.
//
//go:embed notices_generated.txt
var notices string

var noticeRule = "\n\n" + strings.Repeat("#", 79) + "\n"

// notice is a licence, or the like, of a module that the program is built from.
type notice struct {
	Module string `json:"module"`
	File   string `json:"file"`
	Text   string `json:"text"`
}

func licensesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "licenses",
		Aliases: []string{"licences"},
		Short:   "Print the licences of the software that this program includes",
		Example: "  settee licenses > THIRD_PARTY_NOTICES",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return printerOf(cmd).report(allNotices(), "%s", strings.TrimSuffix(notices, "\n"))
		},
	}
}

func allNotices() (all []notice) {
	for _, section := range strings.Split(strings.TrimSuffix(notices, "\n"), noticeRule)[1:] {
		files, text, _ := strings.Cut(section, "\n\n")
		for line := range strings.SplitSeq(files, "\n") {
			module, file, _ := strings.Cut(line, ": ")
			all = append(all, notice{module, file, text})
		}
	}
	return all
}
