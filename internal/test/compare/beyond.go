package main

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/settee/settee/internal/cli/bench"
)

// dataset is more data than fits in the memory that a server is given.
type dataset struct {
	name                  string
	keys, size, mebibytes int
}

var datasets = []dataset{
	{"1.3 million × 1 KiB in 128 MiB", 1_300_000, 1 << 10, 128},
	{"2 million × 256 B in 512 MiB", 2_000_000, 256, 512},
}

func (d dataset) work() bench.Work {
	return bench.Work{Keys: d.keys, ValueSize: d.size, Connections: 16, InFlight: 16}
}

func (d dataset) settee(ctx context.Context) *server {
	return settee(ctx, fmt.Sprintf(`memory = "%dMiB"`, d.mebibytes))
}

// phases follow the fill, in this order, on the same server.
var phases = []struct {
	name       string
	reads      float64
	zipf, cold bool
}{
	{name: "read", reads: 1},
	{name: "read, page cache cold", reads: 1, cold: true},
	{name: "write"},
	{name: "half and half", reads: 0.5},
	{name: "half and half, Zipfian", reads: 0.5, zipf: true},
}

// run returns the results of the fill and of each phase, and stops the server.
func (d dataset) run(s *server) []bench.Result {
	defer s.stop()
	w := d.work()
	results := []bench.Result{must(bench.Load(s.ctx, s.Target, w))}
	time.Sleep(*length / 3)
	for _, p := range phases {
		w.Reads, w.Zipf = p.reads, p.zipf
		run := func() { results = append(results, must(bench.Run(s.ctx, s.Target, w, *length))) }
		if p.cold {
			s.whileCold(run)
		} else {
			run()
		}
	}
	return results
}

func beyond(ctx context.Context) {
	need("kvrocks")
	fmt.Println("| Data | Work |", comparisonColumns)
	for _, d := range datasets {
		if !strings.Contains(d.name, *only) {
			continue
		}
		rows := make([]comparison, 1+len(phases))
		for range *rounds {
			ours, theirs := d.run(d.settee(ctx)), d.run(kvrocks(ctx, d.mebibytes))
			for i := range rows {
				rows[i].add(ours[i], theirs[i])
			}
		}
		fmt.Printf("| %s | fill | %s |\n", d.name, &rows[0])
		for i, p := range phases {
			fmt.Printf("| | %s | %s |\n", p.name, &rows[i+1])
		}
	}
}

// eachFile visits the server's files. One may be gone by then.
func (s *server) eachFile(visit func(path string, info fs.FileInfo)) {
	_ = filepath.Walk(s.dir, func(path string, info fs.FileInfo, err error) error { // which returns no error
		if err == nil && info.Mode().IsRegular() {
			visit(path, info)
		}
		return nil
	})
}

// whileCold keeps taking the server's files out of the kernel's page cache while
// work runs, and reads them back in afterwards.
func (s *server) whileCold(work func()) {
	each := func(do func(*os.File) error) {
		s.eachFile(func(path string, _ fs.FileInfo) {
			if f, err := os.Open(path); err == nil {
				_, _ = do(f), f.Close() // a compaction may be deleting it
			}
		})
	}
	each((*os.File).Sync) // the kernel drops only clean pages
	each(uncache)
	ctx, stop := context.WithCancel(s.ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for ; ctx.Err() == nil; time.Sleep(500 * time.Millisecond) {
			each(uncache)
		}
	}()
	defer func() {
		stop()
		<-stopped
		each(func(f *os.File) error {
			_, err := io.Copy(io.Discard, f)
			return err
		})
	}()
	work()
}

// settledSize returns the bytes of the server's files, once they have not changed for a while.
func (s *server) settledSize() (size int64) {
	for before := int64(-1); size != before; time.Sleep(2 * *length) {
		before, size = size, 0
		s.eachFile(func(_ string, info fs.FileInfo) { size += info.Size() })
	}
	return size
}

// space follows the disk through rewrites and a drop.
func space(ctx context.Context) {
	const rewrites = 5
	fmt.Println("| Data | Disk / values, after the fill | After five rewrites of every key | After a drop | Peak resident set |\n|---|---|---|---|---|")
	for _, d := range datasets {
		if !strings.Contains(d.name, *only) {
			continue
		}
		func() {
			s := d.settee(ctx)
			defer s.stop()
			share := func() float64 { return float64(s.settledSize()) / float64(d.keys*d.size) }
			w := d.work()
			must(bench.Load(ctx, s.Target, w))
			filled := share()
			for w.Shuffled = true; w.Version < rewrites; {
				w.Version++
				must(bench.Load(ctx, s.Target, w))
			}
			rewritten := share()
			s.request(http.MethodDelete, "/pools/default/buckets/default/scopes/_default/collections/_default", "")
			fmt.Printf("| %s | %.2f | %.2f | %.2f | %.0f MB, of %.0f MB allowed |\n",
				d.name, filled, rewritten, share(), s.megabytes("VmHWM"), allowed(d.mebibytes<<20))
		}()
	}
}

// allowed returns the megabytes that the process of a bucket with that memory may take.
func allowed(memory int) float64 { return 1.25*float64(memory)/1e6 + 100 }
