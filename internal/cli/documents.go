package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/cli/records"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

const defaultCollection = "_default._default"

// documentCommand is clientCommand for one that uses a collection on the binary port.
func documentCommand(cmd *cobra.Command, run func(ctx context.Context, c *collection, args []string) error) *cobra.Command {
	path := collectionFlag(cmd)
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		login, err := r.binaryPort(ctx)
		if err != nil {
			return err
		}
		dialing, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		db, err := client.Dial(dialing, client.Options{Address: login.Address, TLS: login.TLS, User: login.User, Password: login.Password, Bucket: login.Bucket})
		if errors.Is(err, client.ErrNoLeader) {
			return err
		} else if err != nil {
			return fmt.Errorf("cannot use the daemon's binary port, %s: %w", login.Address, err)
		}
		defer func() { _ = db.Close() }()
		c := &collection{r, db, cmp.Or(*path, defaultCollection)}
		return r.explain(run(ctx, c, args), c.path)
	})
}

func collectionFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("collection", "c", "", "the collection, as `SCOPE.NAME` (default "+defaultCollection+")")
}

// collection is the one that a command was given.
type collection struct {
	*remote
	db   *client.Client
	path string
}

func (c *collection) plain() client.Collection { return c.db.Collection(c.path) }

// about words the refusals that concern one key.
func (c *collection) about(key string, cas casFlag, err error) error {
	switch {
	case errors.Is(err, client.ErrNotFound):
		return failf(protocol.CodeNotFound, "the document %q was not found in %s", key, c.path)
	case errors.Is(err, client.ErrExists) && cas != 0:
		return failf(protocol.CodeCASMismatch, "the document %q no longer has the CAS %d, so it was left as it is", key, cas)
	case errors.Is(err, client.ErrExists):
		return failf(protocol.CodeExists, "the document %q already exists in %s", key, c.path)
	}
	return err
}

func getCommand() *cobra.Command {
	var raw bool
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a document",
		Long: `Print a document's value. JSON is followed by a newline; any other value is
written exactly, unless to a terminal. --json adds the key, the flags, the CAS
and any expiry. It also works on a replica, which may be behind its source.`,
		Example: "  settee get -c shop.carts c1\n  settee get --raw logo > logo.png\n  settee get c1 --addr http://standby:8091",
		Args:    exactly("KEY"),
	}
	cmd.Flags().BoolVar(&raw, "raw", false, "write exactly the stored bytes")
	exclusive(cmd, "raw", "json")
	return documentCommand(cmd, func(ctx context.Context, c *collection, args []string) error {
		doc, err := c.plain().Get(ctx, args[0])
		if err == nil && c.json {
			doc, err = c.withExpiry(ctx, args[0])
		} else if statusOf(err) == protocol.StatusNotMyVBucket {
			doc, err = c.fromReplica(ctx, args[0])
		}
		if err != nil {
			return c.about(args[0], 0, err)
		}
		if !c.json && (raw || (!isTerminal(c.out) && !records.IsJSON(doc.Value))) {
			_, err := c.out.Write(doc.Value)
			return err
		}
		text := strings.TrimSuffix(string(doc.Value), "\n")
		if layoutOnly := strings.NewReplacer("\n", "", "\t", "").Replace(text); isTerminal(c.out) && printable(layoutOnly) != layoutOnly {
			text = printable(string(doc.Value))
		}
		return c.report(records.Of(doc), "%s", text)
	})
}

// withExpiry reads a document by a scan, as a get is not told the expiry.
func (c *collection) withExpiry(ctx context.Context, key string) (doc client.Document, err error) {
	err = c.db.Transact(ctx, []client.Lock{client.KeyLock(c.path, key).Shared()}, func(tx *client.Tx) error {
		doc, err = first(tx.Scan(ctx, c.path, key, key+"\x00"))
		return err
	})
	return doc, err
}

// fromReplica reads a document by a snapshot, as a replica has no transactions.
func (c *collection) fromReplica(ctx context.Context, key string) (doc client.Document, err error) {
	err = c.db.ReplicaView(ctx, func(s *client.Snapshot) error {
		doc, err = first(s.Scan(ctx, c.path, key, key+"\x00"))
		return err
	})
	return doc, err
}

func first(docs iter.Seq2[client.Document, error]) (client.Document, error) {
	for doc, err := range docs {
		return doc, err
	}
	return client.Document{}, client.ErrNotFound
}

// view takes a snapshot of the bucket, even if it is a replica. It asks for an
// ordinary one first, which a daemon of any version gives.
func (c *collection) view(ctx context.Context, run func(*client.Snapshot) error) error {
	opened := false
	err := c.db.View(ctx, func(s *client.Snapshot) error {
		opened = true
		return run(s)
	})
	if !opened && statusOf(err) == protocol.StatusNotMyVBucket {
		return c.db.ReplicaView(ctx, run)
	}
	return err
}

// casFlag is a CAS on the command line. It refuses zero, which would match any version.
type casFlag client.CAS

func (c *casFlag) Set(text string) error {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return errors.New("it must be the decimal number that `settee get --json` shows")
	}
	*c = casFlag(n)
	return nil
}

func (c *casFlag) String() string { return strconv.FormatUint(uint64(*c), 10) }

func (c *casFlag) Type() string { return "cas" }

func setCommand() *cobra.Command {
	var (
		ttl    time.Duration
		cas    casFlag
		flags  uint32
		insert bool
	)
	cmd := &cobra.Command{
		Use:   "set KEY [VALUE]",
		Short: "Store a document",
		Long: `Store a document, and return once it is on disk. Without VALUE, or with -, the
value is standard input, byte for byte.`,
		Example: `  settee set -c shop.carts c1 '{"items":3}'
  settee set --ttl 30m --insert session:7 alice
  settee set logo < logo.png`,
		Args: exactly("KEY", "[VALUE]"),
	}
	cmd.Flags().DurationVar(&ttl, "ttl", 0, "expire the document after this `DURATION`, such as 90s or 12h")
	cmd.Flags().Var(&cas, "cas", "replace only the version that has this `CAS`")
	cmd.Flags().Uint32Var(&flags, "flags", 0, "store this `NUMBER` beside the value (default: what tells an SDK its format)")
	cmd.Flags().BoolVar(&insert, "insert", false, "fail if the document exists")
	exclusive(cmd, "cas", "insert")
	return documentCommand(cmd, func(ctx context.Context, c *collection, args []string) error {
		if ttl < 0 || time.Now().Add(ttl).Unix() >= math.MaxUint32 {
			return usagef("--ttl is %v, and an expiry must be between now and February 2106", ttl)
		}
		value, err := valueOf(args[1:], c.in)
		if err != nil {
			return err
		}
		if !cmd.Flags().Changed("flags") {
			flags = document.FlagsOf(value)
		}
		store := c.plain().Upsert
		if insert {
			store = c.plain().Insert
		}
		stored, err := store(ctx, args[0], value, client.WithTTL(ttl), client.WithCAS(client.CAS(cas)), client.WithFlags(flags), client.Durable())
		if err != nil {
			return c.about(args[0], cas, err)
		}
		return c.report(records.Record{Key: records.KeyOf(args[0]), CAS: stored}, "Stored %s in %s.", printable(args[0]), c.path)
	})
}

func valueOf(args []string, in io.Reader) ([]byte, error) {
	if len(args) > 0 && args[0] != standardStream {
		return []byte(args[0]), nil
	}
	if len(args) == 0 && isTerminal(in) {
		return nil, usagef("VALUE is missing: give it, pipe it in, or give - and type it")
	}
	value, err := io.ReadAll(io.LimitReader(in, document.MaxValueSize+1))
	if len(value) > document.MaxValueSize {
		return nil, failf(protocol.CodeTooLarge, "the value has more than %s, which is the limit", byteSize(document.MaxValueSize))
	}
	return value, err
}

func deleteCommand() *cobra.Command {
	var cas casFlag
	cmd := &cobra.Command{
		Use:     "delete KEY",
		Short:   "Delete a document",
		Long:    "Delete a document, and return once that is on disk. It is an error if there is none.",
		Example: "  settee delete -c shop.carts c1",
		Args:    exactly("KEY"),
	}
	cmd.Flags().Var(&cas, "cas", "delete only the version that has this `CAS`")
	return documentCommand(cmd, func(ctx context.Context, c *collection, args []string) error {
		if err := c.plain().Remove(ctx, args[0], client.WithCAS(client.CAS(cas)), client.Durable()); err != nil {
			return c.about(args[0], cas, err)
		}
		return c.report(records.KeyOf(args[0]), "Deleted %s from %s.", printable(args[0]), c.path)
	})
}
