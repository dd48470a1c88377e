package cli

import (
	"runtime"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func machineOf(pairs ...string) machine {
	files := fstest.MapFS{}
	for i := 0; i < len(pairs); i += 2 {
		files[pairs[i]] = &fstest.MapFile{Data: []byte(pairs[i+1] + "\n")}
	}
	return machine{files}
}

func TestMemoryIsTheLeastOfTheLimits(t *testing.T) {
	const info, total, groups = "proc/meminfo", "MemTotal:  4194304 kB\nMemFree: 1 kB", "proc/self/cgroup"
	for want, m := range map[string]machine{
		"the machine has 4.0 GiB": machineOf(info, total, groups, "0::/", "sys/fs/cgroup/memory.max", "max"),
		"the cgroup allows 1.0 GiB": machineOf(info, total, groups, "0::/a/b",
			"sys/fs/cgroup/a/b/memory.max", "2147483648", "sys/fs/cgroup/a/memory.max", "1073741824"),
		// A container sees its own group as the root.
		"the cgroup allows 2.0 GiB": machineOf(info, total, groups, "4:memory:/docker/1\n3:cpu:/", "sys/fs/cgroup/memory/memory.limit_in_bytes", "2147483648"),
	} {
		require.ErrorContains(t, m.checkMemory(8<<30), "8.0 GiB in all, but "+want)
		require.NoError(t, m.checkMemory(1<<30))
	}
	require.NoError(t, machineOf().checkMemory(1<<50))
}

func TestThreadsFollowTheCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	const status, eight, groups = "proc/self/status", "Cpus_allowed_list:\t0-3,6,8-10", "proc/self/cgroup"
	for _, c := range []struct {
		machine
		threads int
	}{
		{machineOf(status, "Cpus_allowed_list:\t3"), 2},
		{machineOf(status, eight, groups, "0::/", "sys/fs/cgroup/cpu.max", "max 100000"), 9},
		{machineOf(status, eight, groups, "0::/a", "sys/fs/cgroup/a/cpu.max", "250000 100000"), 4},
		{machineOf(status, eight, groups, "2:cpu,cpuacct:/", "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000", "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"), 3},
		{machineOf(), 3}, // as they were
	} {
		c.fitThreads()
		require.Equal(t, c.threads, runtime.GOMAXPROCS(0))
	}
}
