package cli

import (
	"bytes"
	"encoding/json"
	"flag"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var writeNotices = flag.Bool("write-notices", false, "write notices_generated.txt from the modules that are linked")

const noticesPreface = `Third-party notices

settee includes Go's runtime and standard library, and the Go modules named below.
Each text follows the modules that come with it. A module's source is published
under its path, and "go version -m settee" lists the versions.

This file is generated from those modules by "make notices". Do not edit it.`

// builds are those of "make dist", and those of "go install" with cgo, which link more.
var builds = []string{"linux amd64 0", "linux arm64 0", "darwin amd64 0", "darwin arm64 0", "linux amd64 1", "darwin arm64 1"}

var legalFile = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying|copyright|notice|patents)([-_]\w+)*(\.(md|txt|rst|libyaml))?$`)

func goTool(t *testing.T, env []string, args ...string) string {
	t.Helper()
	cmd, complaints := exec.CommandContext(t.Context(), "go", args...), &bytes.Buffer{}
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), complaints
	out, err := cmd.Output()
	require.NoError(t, err, complaints)
	return strings.TrimSpace(string(out))
}

// linkedFolders returns each module's root, and the folders from there down to its
// linked packages, where code that it has taken in from elsewhere has its own licence.
func linkedFolders(t *testing.T) (roots map[string]string, folders map[string][]string) {
	roots, folders = map[string]string{}, map[string][]string{}
	for _, build := range builds {
		b := strings.Fields(build)
		list := goTool(t, []string{"GOOS=" + b[0], "GOARCH=" + b[1], "CGO_ENABLED=" + b[2]}, "list", "-deps", "-buildvcs=false",
			"-f", "{{if and .Module (not .Module.Main)}}{{.Module.Path}}\t{{.Module.Dir}}\t{{.Dir}}{{end}}", "../../cmd/settee")
		for line := range strings.SplitSeq(list, "\n") {
			f := strings.Split(line, "\t")
			roots[f[0]] = f[1]
			for dir := f[2]; strings.HasPrefix(dir, f[1]) && !slices.Contains(folders[f[0]], dir); dir = filepath.Dir(dir) {
				folders[f[0]] = append(folders[f[0]], dir)
			}
		}
	}
	return roots, folders
}

func noticesIn(t *testing.T, module, root string, folders ...string) (found []notice) {
	for _, dir := range slices.Sorted(slices.Values(folders)) {
		entries, err := os.ReadDir(dir)
		require.NoError(t, err)
		for _, entry := range entries {
			if path := filepath.Join(dir, entry.Name()); !entry.IsDir() && legalFile.MatchString(entry.Name()) {
				text, err := os.ReadFile(path)
				require.NoError(t, err)
				found = append(found, notice{module, path[len(root)+1:], strings.Trim(strings.ReplaceAll(string(text), "\r\n", "\n"), "\n")})
			}
		}
	}
	return found
}

func generateNotices(t *testing.T) string {
	roots, folders := linkedFolders(t)
	goRoot := goTool(t, nil, "env", "GOROOT")
	if _, err := os.Stat(filepath.Join(goRoot, "LICENSE")); err != nil {
		goRoot = roots["golang.org/x/sys"] // some packagers move Go's files, of which this has copies
	}
	all := noticesIn(t, "Go", goRoot, goRoot)
	for _, module := range slices.Sorted(maps.Keys(roots)) {
		found := noticesIn(t, module, roots[module], folders[module]...)
		require.NotEmpty(t, found, "%s has no licence in a file of a known name", module)
		all = append(all, found...)
	}

	// Texts that differ only in their layout are given once.
	var texts []string
	var files [][]string
	index := map[string]int{}
	for _, n := range all {
		words := strings.Join(strings.Fields(n.Text), " ")
		if _, known := index[words]; !known {
			index[words], texts, files = len(texts), append(texts, n.Text), append(files, nil)
		}
		files[index[words]] = append(files[index[words]], n.Module+": "+n.File)
	}
	sections := []string{noticesPreface}
	for i, text := range texts {
		require.NotContains(t, text, strings.TrimSpace(noticeRule), files[i])
		sections = append(sections, strings.Join(files[i], "\n")+"\n\n"+text)
	}
	return strings.Join(sections, noticeRule) + "\n"
}

func TestNoticesAreThoseOfTheLinkedModules(t *testing.T) {
	want := generateNotices(t)
	if *writeNotices {
		require.NoError(t, os.WriteFile("notices_generated.txt", []byte(want), 0o644))
	} else if want != notices {
		t.Fatal("the linked modules have changed: run `make notices`")
	}
}

func TestLicensesPrintsTheNotices(t *testing.T) {
	run := func(args ...string) []byte {
		var out bytes.Buffer
		require.Zero(t, Run(t.Context(), args, nil, &out, &out), &out)
		return out.Bytes()
	}
	require.Equal(t, notices, string(run("licenses")))

	var all []notice
	require.NoError(t, json.Unmarshal(run("licenses", "--json"), &all))
	texts := map[string]string{}
	for _, n := range all {
		texts[n.Module] += n.Text
	}
	require.Contains(t, texts["Go"], "The Go Authors")
	require.Contains(t, texts["github.com/prometheus/client_golang"], "SoundCloud", "its NOTICE")
}
