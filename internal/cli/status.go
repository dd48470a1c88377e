package cli

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/model/protocol"
)

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what the daemon is doing",
		Long: `Show the daemon's buckets and, where there are any, their open transactions, their
streams and their sources. With --bucket, show only that one.`,
		Example: "  settee status\n  settee status --json",
		Args:    exactly(),
	}
	return clientCommand(cmd, func(ctx context.Context, r *remote, _ []string) error {
		var node status.Node
		if err := r.call(ctx, http.MethodGet, "/v1/status", &node); err != nil {
			return err
		}
		for _, name := range node.Unserved {
			if !cmd.Flags().Changed("bucket") {
				r.warn("the bucket %q has no leader, and so no figures: see `settee cluster status`", name)
			} else if name == r.bucket {
				return failf(protocol.StatusTryAgain.Code(), "the bucket %q has no leader: see `settee cluster status`", name)
			}
		}
		if cmd.Flags().Changed("bucket") {
			if node.Buckets = slices.DeleteFunc(node.Buckets, func(b status.Bucket) bool { return b.Name != r.bucket }); len(node.Buckets) == 0 {
				return r.noBucket()
			}
		}
		uptime := time.Duration(node.UptimeSeconds) * time.Second
		if err := r.report(node, "settee %s at %s, up %v, %s", printable(node.Version), r.addr, uptime, counted(int64(node.Connections), "connection")); err != nil || r.json {
			return err
		}
		for i, rows := range [][][]string{bucketRows(node), sourceRows(node), transactionRows(node), streamRows(node)} {
			if i > 0 && len(rows) == 1 {
				continue
			}
			if err := r.table(nil, append([][]string{nil}, rows...)); err != nil {
				return err
			}
		}
		return nil
	})
}

func bucketRows(node status.Node) [][]string {
	rows := [][]string{{"BUCKET", "ROLE", "DOCUMENTS", "DATA", "CACHE", "MEMORY", "UNFLUSHED", "DISK", "DISK FREE"}}
	for _, b := range node.Buckets {
		free := "unknown"
		if b.DiskFreeBytes != nil {
			free = byteSize(*b.DiskFreeBytes)
		}
		if b.DiskFull {
			free += ", so writes are refused"
		}
		rows = append(rows, []string{
			b.Name, b.Role, humanize.Comma(b.Items), byteSize(b.DataBytes), byteSize(b.CacheBytes), byteSize(b.MemoryBytes),
			humanize.Comma(b.BacklogItems), byteSize(b.DiskBytes), free,
		})
	}
	return rows
}

func sourceRows(node status.Node) [][]string {
	rows := [][]string{{"BUCKET", "SOURCE", "LAG", "STATE"}}
	for _, b := range node.Buckets {
		if link := b.Replica; link != nil {
			state := "connected"
			if !link.Connected {
				state = strings.TrimSuffix("not connected: "+printable(link.Error), ": ")
			}
			rows = append(rows, []string{b.Name, link.Source, humanize.Comma(int64(link.Lag)), state})
		}
	}
	return rows
}

func transactionRows(node status.Node) [][]string {
	rows := [][]string{append([]string{"BUCKET"}, ownerHeading...)}
	for _, b := range node.Buckets {
		for _, o := range b.Transactions.Oldest {
			rows = append(rows, append([]string{b.Name}, ownerRow(o)...))
		}
	}
	return rows
}

var ownerHeading = []string{"TRANSACTION", "OWNER", "AGE", "WAITS FOR", "LOCKS"}

func ownerRow(o status.Owner) []string {
	waits, locks := "-", strings.Join(o.Locks, ", ")
	if o.WaitsFor != 0 {
		waits = strconv.FormatUint(uint64(o.WaitsFor), 10)
	}
	if o.MoreLocks > 0 {
		locks += fmt.Sprintf(" and %d more", o.MoreLocks)
	}
	return []string{strconv.FormatUint(uint64(o.ID), 10), printable(o.Label), fmt.Sprintf("%.1fs", o.AgeSeconds), waits, printable(locks)}
}

func streamRows(node status.Node) [][]string {
	rows := [][]string{{"BUCKET", "STREAM", "PEER", "VBUCKETS", "LAG"}}
	for _, b := range node.Buckets {
		for _, s := range b.Streams {
			rows = append(rows, []string{b.Name, printable(s.Name), s.Peer, strconv.Itoa(s.VBuckets), humanize.Comma(int64(s.Lag))})
		}
	}
	return rows
}
