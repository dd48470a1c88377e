package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func TestTheCommandsOfTheReadme(t *testing.T) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("the README needs curl")
	}
	follow(t, "README.md")
}

func TestTheCommandsOfTheTutorial(t *testing.T) { follow(t, "docs/tutorial.md") }

// follow types a page's commands in order, as its reader would.
func follow(t *testing.T, name string) {
	t.Helper()
	term := &terminal{t: t}
	var steps []step
	for _, b := range readPage(t, name).blocks {
		steps = append(steps, b.steps()...)
	}
	require.NotEmpty(t, steps)
	for _, s := range steps {
		output, err := term.run(s.command)
		// A command that is meant to fail shows its error, which starts with the program's name.
		if len(s.shown) > 0 && strings.HasPrefix(s.shown[0], "settee: ") {
			require.Error(t, err, s.command)
		} else {
			require.NoError(t, err, "%s\n%s", s.command, output)
		}
		if s.transcript {
			require.Regexp(t, s.pattern(), trailingSpace.ReplaceAllString(output, ""), s.command)
		}
	}
}

// step is a command. One from a transcript has its whole output shown.
type step struct {
	command    string
	transcript bool
	shown      []string
}

const interrupt = "^C"

var (
	hereDocument  = regexp.MustCompile(`<<'(\w+)'`)
	comment       = regexp.MustCompile(` +# .*`)
	trailingSpace = regexp.MustCompile(`(?m) +$`)
)

// steps reads an sh block as a command on each line, and a console block as a transcript.
func (b block) steps() (steps []step) {
	for _, line := range b.lines {
		command, prompted := strings.CutPrefix(line, "$ ")
		last := len(steps) - 1
		switch {
		case b.language == "sh":
			steps = append(steps, step{command: comment.ReplaceAllString(line, "")})
		case b.language != "console":
			return nil
		case last >= 0 && steps[last].unfinished():
			steps[last].command += "\n" + line
		case prompted || line == interrupt:
			steps = append(steps, step{command: command, transcript: true})
		default:
			steps[last].shown = append(steps[last].shown, line)
		}
	}
	return steps
}

// unfinished reports whether a shell would ask for another line.
func (s step) unfinished() bool {
	if m := hereDocument.FindStringSubmatch(s.command); m != nil {
		return !strings.HasSuffix(s.command, "\n"+m[1])
	}
	return strings.Count(s.command, "'")%2 == 1
}

// pattern lets an ellipsis match any text within a line, or any lines if it stands alone.
func (s step) pattern() *regexp.Regexp {
	pattern := `\A`
	for _, line := range s.shown {
		if line == "…" {
			pattern += `(.*\n)*`
		} else {
			pattern += strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + `\n`
		}
	}
	return regexp.MustCompile(pattern + `\z`)
}

// terminal runs commands in the daemon's directory. The pages use the sample's
// ports, which may be taken, so it translates those to free ones and back.
type terminal struct {
	t      *testing.T
	daemon *testbed.Process
}

func (term *terminal) run(command string) (output string, err error) {
	switch command {
	case "go install ./cmd/settee", "make test":
		// The testbed builds the binary, and this is one of the tests.
	case "settee serve", "make run":
		term.serve()
		output = term.daemon.Log.String()
	case interrupt:
		term.daemon.Signal(os.Interrupt)
		require.Zero(term.t, term.daemon.Exit())
	default:
		output, err = term.shell(command)
	}
	if d := term.daemon; d != nil {
		output = strings.NewReplacer(d.KV, "127.0.0.1:11210", d.HTTP, "127.0.0.1:8091", d.Dir+"/", "").Replace(output)
	}
	return output, err
}

// serve starts the daemon with the sample's bucket.
func (term *terminal) serve() {
	if term.daemon != nil {
		term.daemon.Start()
		return
	}
	const opening = `bucket "default"`
	_, bucket, found := strings.Cut(read(term.t, "config.hcl"), opening)
	require.True(term.t, found)
	term.daemon = testbed.Serve(term.t, opening+bucket)
	require.NoError(term.t, os.Symlink(filepath.Dir(testbed.Binary(term.t)), filepath.Join(term.daemon.Dir, "bin")))
}

func (term *terminal) shell(command string) (string, error) {
	d := term.daemon
	require.NotNil(term.t, d, "no daemon was started before %s", command)
	command = strings.NewReplacer("localhost:8091", d.HTTP, "127.0.0.1:8091", d.HTTP).Replace(command)
	sh := exec.CommandContext(term.t.Context(), "sh", "-c", command)
	sh.Dir = d.Dir
	sh.Env = []string{"PATH=" + filepath.Join(d.Dir, "bin") + ":" + os.Getenv("PATH"), "SETTEE_ADDR=http://" + d.HTTP}
	output, err := sh.CombinedOutput()
	return string(output), err
}
