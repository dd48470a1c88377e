package cli

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
)

// machine reads what Linux lets the process use, from the root of the file system.
// Elsewhere it knows nothing.
type machine struct {
	root fs.FS
}

var thisMachine = machine{os.DirFS("/")}

func (m machine) read(name string) string {
	b, _ := fs.ReadFile(m.root, name) // a file that is not there sets no limit
	return string(b)
}

// field returns the first word after "name:" in a file of such lines.
func (m machine) field(file, name string) string {
	for line := range strings.Lines(m.read(file)) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == name+":" {
			return words[1]
		}
	}
	return ""
}

// cgroups returns the directories of the process's control group and of those above
// it, whose limits all apply. Version 1 has a tree for each controller.
func (m machine) cgroups(controller string) (dirs []string) {
	for line := range strings.Lines(m.read("proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(parts) < 3 || (parts[1] != "" && !slices.Contains(strings.Split(parts[1], ","), controller)) {
			continue
		}
		for group := path.Clean("/" + parts[2]); ; group = path.Dir(group) {
			if dirs = append(dirs, path.Join("sys/fs/cgroup", parts[1], group)); group == "/" {
				break
			}
		}
	}
	return dirs
}

// memory returns the most that the process can have and whose limit that is, or zero.
func (m machine) memory() (bytes int64, whose string) {
	kibibytes, _ := strconv.ParseInt(m.field("proc/meminfo", "MemTotal"), 10, 64)
	bytes, whose = kibibytes<<10, "the machine has"
	for _, dir := range m.cgroups("memory") {
		for _, file := range []string{"memory.max", "memory.limit_in_bytes"} {
			if limit, err := strconv.ParseInt(strings.TrimSpace(m.read(path.Join(dir, file))), 10, 64); err == nil && limit < bytes {
				bytes, whose = limit, "the cgroup allows"
			}
		}
	}
	return bytes, whose
}

// checkMemory objects to buckets that have that much memory in all, if it is not there.
func (m machine) checkMemory(buckets int64) error {
	if limit, whose := m.memory(); limit > 0 && buckets > limit {
		return fmt.Errorf("the buckets' memory is %s in all, but %s %s, so the daemon may be killed as its caches fill; lower memory",
			byteSize(buckets), whose, byteSize(limit))
	}
	return nil
}

// cores returns how many the process can use, or zero. As in Go's own count, a
// quota of processor time is rounded up, and to at least two.
func (m machine) cores() (n int) {
	for span := range strings.SplitSeq(m.field("proc/self/status", "Cpus_allowed_list"), ",") {
		var first, last int
		if found, _ := fmt.Sscanf(span, "%d-%d", &first, &last); found > 0 { // the second may be missing
			n += max(last-first, 0) + 1
		}
	}
	for _, dir := range m.cgroups("cpu") {
		text := m.read(path.Join(dir, "cpu.max")) + m.read(path.Join(dir, "cpu.cfs_quota_us")) + m.read(path.Join(dir, "cpu.cfs_period_us"))
		var quota, period float64
		if _, err := fmt.Sscan(text, &quota, &period); err == nil && quota > 0 && period > 0 {
			n = min(n, max(2, int(math.Ceil(quota/period))))
		}
	}
	return n
}
