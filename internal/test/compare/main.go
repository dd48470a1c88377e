// Compare measures a settee binary beside memcached, Valkey, Kvrocks and etcd, which it
// starts on loopback and stops. It prints the tables of docs/reference/performance.md.
//
//	compare [flags] [speed] [beyond] [cluster] [space] [memory] [idle] [growth] [cores]
//
// It reads /proc, and so runs on Linux only.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

var (
	program = flag.String("settee", "bin/settee", "the settee binary")
	rounds  = flag.Int("rounds", 5, "runs of each server for each row of speed, beyond, cluster and cores")
	length  = flag.Duration("length", 5*time.Second, "the length of one run")
	only    = flag.String("only", "", "run only the rows of speed or cluster, or the data of beyond, whose name has this text")
)

var sections = map[string]func(context.Context){
	"speed": speed, "beyond": beyond, "cluster": clustered, "space": space, "memory": memory, "idle": idle, "growth": growth, "cores": cores,
}

// failure is the panic by which a measurement gives up, so that the servers that
// it started are stopped on the way out.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer func() {
		stop()
		if value := recover(); value != nil {
			f, ok := value.(failure)
			if !ok {
				panic(value)
			}
			fmt.Fprintln(os.Stderr, "compare:", f.error)
			os.Exit(1)
		}
	}()
	names := flag.Args()
	if len(names) == 0 {
		names = []string{"speed", "beyond", "cluster"}
	}
	for _, name := range names {
		if sections[name] == nil {
			check(fmt.Errorf("%q is not one of speed, beyond, cluster, space, memory, idle, growth and cores", name))
		}
		sections[name](ctx)
		fmt.Println()
	}
}
