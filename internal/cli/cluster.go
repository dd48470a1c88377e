package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/settee/settee/internal/cluster"
)

func clusterCommand() *cobra.Command {
	return family(&cobra.Command{
		Use:     "cluster",
		Short:   "See and change a cluster's nodes, and where its buckets are",
		Example: "  settee cluster status\n  settee cluster move default b",
	}, clusterStatusCommand(), removeNodeCommand(), moveBucketCommand(), rebalanceCommand(), recoverCommand())
}

func clusterStatusCommand() *cobra.Command {
	return nodeCommand(&cobra.Command{
		Use:   "status",
		Short: "Show the nodes, and each bucket's leader and copies",
		Long: `Show the nodes, each bucket's leader, how far each other copy lags behind it, and
whether one more node can fail. Any node answers, even without a majority.`,
		Example: "  settee cluster status\n  settee cluster status --addr http://127.0.0.1:8191 --json",
		Args:    exactly(),
	}, func(ctx context.Context, r *remote, _ []string) error {
		var s cluster.Status
		if err := r.call(ctx, http.MethodGet, "/v1/cluster", &s); err != nil {
			return err
		}
		if err := r.report(s, "%s", verdict(s)); err != nil || r.json {
			return err
		}
		return r.table(nil, slices.Concat([][]string{nil}, nodeRows(s), [][]string{nil}, groupRows(s)))
	})
}

func verdict(s cluster.Status) string {
	down := 0
	for _, n := range s.Nodes {
		if !n.Up {
			down++
		}
	}
	nodes := counted(int64(len(s.Nodes)), "node") + ", "
	if down > 0 {
		nodes += strconv.Itoa(down) + " down, "
	}
	switch nodes += "as " + s.Node + " sees them: "; {
	case s.ID == "":
		return "The node " + s.Node + " has yet to find the other nodes of its cluster."
	case s.Survives:
		return nodes + "any one can fail."
	case s.Metadata.Leader == "" || slices.ContainsFunc(s.Buckets, func(g cluster.GroupStatus) bool { return g.Leader == "" }):
		return nodes + "what has no leader is not served."
	}
	return nodes + "one more failure could stop it."
}

func nodeRows(s cluster.Status) [][]string {
	rows := [][]string{{"NODE", "STATE", "ADDRESS", "HTTP", "LEADS", "HOLDS", "VERSION"}}
	for _, n := range s.Nodes {
		state := "down"
		if n.Up {
			state = "up"
		}
		if n.Leaving {
			state += ", leaving"
		}
		if n.DiskFull {
			state += ", disk full"
		}
		rows = append(rows, []string{n.Name, state, n.Address, cmp.Or(n.HTTP, "-"), strconv.Itoa(n.Leads), strconv.Itoa(n.Holds), cmp.Or(printable(n.Version), "-")})
	}
	return rows
}

func groupRows(s cluster.Status) [][]string {
	rows := [][]string{{"BUCKET", "LEADER", "COPIES", "SURVIVES", "FOLLOWERS"}}
	s.Metadata.Name = "(metadata)"
	for _, g := range append(s.Buckets, s.Metadata) {
		var followers []string
		for _, r := range g.Replicas {
			switch lag := "lag " + humanize.Comma(int64(r.Lag)); {
			case r.State == cluster.Leader:
			case g.Leader == "": // which alone knows the lag
				followers = append(followers, r.Node+" ("+string(r.State)+")")
			case r.State == cluster.Follower:
				followers = append(followers, r.Node+" ("+lag+")")
			default:
				followers = append(followers, r.Node+" ("+string(r.State)+", "+lag+")")
			}
		}
		copies, survives := strconv.Itoa(len(g.Members))+" of "+strconv.Itoa(g.Copies), "no"
		if g.Moving && g.Leader != "" {
			copies += ", moving"
		}
		if g.Survives {
			survives = "yes"
		}
		rows = append(rows, []string{g.Name, cmp.Or(g.Leader, "none"), copies, survives, cmp.Or(strings.Join(followers, ", "), "-")})
	}
	return rows
}

// orderCommand makes one that gives the cluster an order, and waits until that is carried out.
func orderCommand(cmd *cobra.Command, order func(args []string) clusterOrder) *cobra.Command {
	var noWait bool
	cmd.Flags().BoolVar(&noWait, "no-wait", false, "return once the cluster has the order, which it then carries out by itself")
	return nodeCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		o := order(args)
		var s cluster.Status
		if err := r.call(ctx, o.method, "/v1/cluster/"+o.path, &s); err != nil {
			return aboutArgument(err, o.bucket)
		} else if noWait {
			return r.report(s, "The cluster has the order: `settee cluster status` shows how far it is.")
		}
		s, err := r.await(ctx, s, o)
		if err != nil {
			return err
		}
		return r.report(s, "%s", o.done)
	})
}

type clusterOrder struct {
	method, path, done string
	// leaving names a node that will cease to answer.
	leaving string
	// bucket is the one that the order names, if any.
	bucket string
	holds  func(cluster.Status) bool
}

func (r *remote) await(ctx context.Context, s cluster.Status, o clusterOrder) (cluster.Status, error) {
	const pause, slow = 100 * time.Millisecond, 10 * time.Second
	if i := slices.IndexFunc(s.Nodes, func(n cluster.NodeStatus) bool { return n.Up && n.Name != s.Node }); s.Node == o.leaving && i >= 0 {
		if r.addr = "http://" + s.Nodes[i].HTTP; r.tls != nil {
			r.addr = "https://" + s.Nodes[i].HTTPTLS
		}
	}
	for began, told := time.Now(), false; !o.holds(s); {
		if !told && time.Since(began) > slow {
			told = true
			r.warn("this is taking a while, and goes on if you stop the command: `settee cluster status` shows how far it is")
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return s, context.Cause(ctx)
		}
		s = cluster.Status{}
		if err := r.call(ctx, http.MethodGet, "/v1/cluster", &s); err != nil {
			return s, fmt.Errorf("the cluster has the order, and cannot be asked how far it is: %w", err)
		}
	}
	return s, nil
}

// settled reports whether the buckets that pass a test are served from where they should be.
func settled(s cluster.Status, among func(cluster.GroupStatus) bool) bool {
	return !slices.ContainsFunc(s.Buckets, func(g cluster.GroupStatus) bool { return among(g) && (g.Moving || g.Leader == "") })
}

func removeNodeCommand() *cobra.Command {
	return orderCommand(&cobra.Command{
		Use:   "remove NODE",
		Short: "Take a node out of the cluster, once its copies are elsewhere",
		Long: `Give a node's copies to the others, and then take it out of the cluster. It may be up
or down. One that is up serves until then, and exits. To use its machine again, empty
its data directory.`,
		Example:     "  settee cluster remove c",
		Args:        exactly("NODE"),
		Annotations: map[string]string{completesTo: nodeNames},
	}, func(args []string) clusterOrder {
		return clusterOrder{http.MethodDelete, "nodes/" + url.PathEscape(args[0]), "Removed the node " + args[0] + ".", args[0], "", func(s cluster.Status) bool {
			return !slices.ContainsFunc(s.Nodes, func(n cluster.NodeStatus) bool { return n.Name == args[0] })
		}}
	})
}

func moveBucketCommand() *cobra.Command {
	return orderCommand(&cobra.Command{
		Use:         "move BUCKET NODE",
		Short:       "Have a node lead a bucket",
		Long:        "Have a node lead a bucket. If it has no copy it gets one first, in place of another node's.\nNo acknowledged write is lost.",
		Example:     "  settee cluster move default b",
		Args:        exactly("BUCKET", "NODE"),
		Annotations: map[string]string{completesTo: bucketNames + " " + nodeNames},
	}, func(args []string) clusterOrder {
		path := "buckets/" + url.PathEscape(args[0]) + "/leader/" + url.PathEscape(args[1])
		return clusterOrder{http.MethodPut, path, "The node " + args[1] + " leads the bucket " + args[0] + ".", "", args[0], func(s cluster.Status) bool {
			return settled(s, func(g cluster.GroupStatus) bool { return g.Name == args[0] })
		}}
	})
}

func rebalanceCommand() *cobra.Command {
	return orderCommand(&cobra.Command{
		Use:     "rebalance",
		Short:   "Even out the buckets' copies and leaders",
		Long:    "Even out the buckets' copies over the nodes, and then their leaders. Run it after a node\nhas joined or come back. No acknowledged write is lost.",
		Example: "  settee cluster rebalance",
		Args:    exactly(),
	}, func([]string) clusterOrder {
		return clusterOrder{http.MethodPost, "rebalance", "The cluster is balanced.", "", "", func(s cluster.Status) bool {
			return settled(s, func(cluster.GroupStatus) bool { return true })
		}}
	})
}
