package cli

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/api/status"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
)

const bucketsRoute = "/pools/default/buckets"

func bucketCommand() *cobra.Command {
	list := &cobra.Command{
		Use:     "list",
		Short:   "List the buckets in which you have a role",
		Example: "  settee bucket list\n  settee bucket list --json",
		Args:    exactly(),
	}
	return family(&cobra.Command{
		Use:     "bucket",
		Aliases: []string{"buckets"},
		Short:   "List, create, drop and flush buckets",
		Example: "  settee bucket list\n  settee bucket create orders --memory 1GiB",
	}, nodeCommand(list, listBuckets), createBucketCommand(),
		changeBucketCommand("drop", "Delete a bucket and its documents", http.MethodDelete, "", "Dropped"),
		changeBucketCommand("flush", "Delete a bucket's documents, and keep its scopes and collections", http.MethodPost, "/controller/doFlush", "Flushed"))
}

// nodeCommand is clientCommand for one that does not work in the bucket of --bucket.
func nodeCommand(cmd *cobra.Command, run func(context.Context, *remote, []string) error) *cobra.Command {
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		warnIdle(cmd, "bucket", "has no effect on this command")
		return run(ctx, r, args)
	})
}

// listedBucket has no role or items for a user who may not see the bucket's figures.
type listedBucket struct {
	Name        string `json:"name"`
	Role        string `json:"role,omitempty"`
	Items       *int64 `json:"items,omitempty"`
	VBuckets    int    `json:"vbuckets"`
	MemoryBytes int64  `json:"memory_bytes"`
	Copies      int    `json:"copies"`
}

func listBuckets(ctx context.Context, r *remote, _ []string) error {
	var settings []struct {
		Name                       string
		NumVBuckets, ReplicaNumber int
		Quota                      struct{ RAM int64 }
	}
	var node status.Node
	if err := r.call(ctx, http.MethodGet, bucketsRoute, &settings); err != nil {
		return err
	}
	if err := r.call(ctx, http.MethodGet, "/v1/status", &node); err != nil {
		return err
	}
	list, rows := []listedBucket{}, [][]string{{"BUCKET", "ROLE", "DOCUMENTS", "VBUCKETS", "MEMORY", "COPIES"}}
	for _, s := range settings {
		b := listedBucket{Name: s.Name, VBuckets: s.NumVBuckets, MemoryBytes: s.Quota.RAM, Copies: s.ReplicaNumber + 1}
		role, items := "-", "-"
		if i := slices.IndexFunc(node.Buckets, func(b status.Bucket) bool { return b.Name == s.Name }); i >= 0 {
			b.Role, b.Items = node.Buckets[i].Role, &node.Buckets[i].Items
			role, items = b.Role, humanize.Comma(*b.Items)
		}
		list, rows = append(list, b), append(rows, []string{b.Name, role, items, strconv.Itoa(b.VBuckets), byteSize(b.MemoryBytes), strconv.Itoa(b.Copies)})
	}
	return r.table(list, rows)
}

func createBucketCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Create a bucket",
		Long:  "Create a bucket, which outlasts a restart. The defaults are those of the configuration.",
		Example: `  settee bucket create orders --memory 1GiB --durable --flush=false
  settee bucket create sessions --max-ttl 24h --copies 1`,
		Args: exactly("NAME"),
	}
	b, flags := config.NewBucket(""), cmd.Flags()
	memory := flags.String("memory", strconv.FormatInt(b.Memory>>20, 10)+"MiB", "the most memory that it uses, a `SIZE`")
	flags.IntVar(&b.VBuckets, "vbuckets", b.VBuckets, "the `NUMBER` of its vbuckets, which cannot change")
	flags.IntVar(&b.Copies, "copies", 0, "the `NUMBER` of a cluster's nodes that hold it (default: 3, or every node if there are fewer)")
	flags.DurationVar(&b.MaxTTL, "max-ttl", 0, "the longest life of a document, a `DURATION` (default: no limit)")
	flags.BoolVar(&b.Durable, "durable", b.Durable, "have every write wait for fsync")
	flags.BoolVar(&b.Flush, "flush", b.Flush, "let clients empty it; --flush=false does not")
	return nodeCommand(cmd, func(ctx context.Context, r *remote, args []string) (err error) {
		if b.Memory, err = config.ParseSize(*memory); err != nil {
			return usagef("--memory %v", err)
		}
		if flags.Changed("copies") && b.Copies == 0 {
			return usagef("--copies is 0; use 1 to %d", config.MaxCopies)
		}
		b.Name, r.bucket = args[0], args[0]
		if err := b.Validate(); err != nil {
			return protocol.CodeInvalid.Mark(err)
		}
		switch err := r.submit(ctx, http.MethodPost, bucketsRoute, formOf(b)); {
		case err != nil && codeOf(err) == protocol.CodeExists:
			return failf(protocol.CodeExists, "the bucket %q already exists", b.Name)
		case err != nil:
			return err
		}
		if hazard := b.Hazard(); hazard != nil {
			r.warn("%v", hazard)
		}
		return r.report(map[string]string{"created": b.Name}, "Created the bucket %s.", b.Name)
	})
}

func formOf(b config.Bucket) url.Values {
	form := url.Values{
		"name": {b.Name}, "memoryBytes": {strconv.FormatInt(b.Memory, 10)}, "numVBuckets": {strconv.Itoa(b.VBuckets)},
		"maxTTL": {strconv.FormatInt(int64(b.MaxTTL/time.Second), 10)},
	}
	if b.Copies != 0 {
		form.Set("copies", strconv.Itoa(b.Copies))
	}
	if b.Flush {
		form.Set("flushEnabled", "1")
	}
	if b.Durable {
		form.Set("durabilityMinLevel", "persistToMajority")
	}
	return form
}

// changeBucketCommand takes the name only as an argument, and never from a default.
func changeBucketCommand(verb, short, method, suffix, done string) *cobra.Command {
	cmd := &cobra.Command{
		Use:         verb + " NAME",
		Short:       short,
		Long:        short + ".\n" + irreversible,
		Example:     "  settee bucket " + verb + " sessions",
		Args:        exactly("NAME"),
		Annotations: map[string]string{completesTo: bucketNames},
	}
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		if cmd.Flags().Changed("bucket") && r.bucket != args[0] {
			return usagef("NAME is %q and --bucket is %q; name one bucket, as NAME", args[0], r.bucket)
		}
		r.bucket = args[0]
		if err := config.CheckBucketName(r.bucket); err != nil {
			return failf(protocol.CodeInvalid, "the bucket's %w", err)
		}
		if err := r.submit(ctx, method, bucketsRoute+"/"+url.PathEscape(r.bucket)+suffix, nil); err != nil {
			return aboutArgument(err, r.bucket)
		}
		return r.report(map[string]string{strings.ToLower(done): r.bucket}, "%s the bucket %s.", done, r.bucket)
	})
}

// aboutArgument rewords the error of a command that takes its bucket as an argument.
// That for a missing one would otherwise speak of --bucket.
func aboutArgument(err error, bucket string) error {
	if codeOf(err) == protocol.CodeNoBucket {
		return failf(protocol.CodeNoBucket, "there is no bucket %q: `settee bucket list` shows those there are", bucket)
	}
	return err
}
