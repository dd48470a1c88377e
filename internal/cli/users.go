package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/settee/settee/internal/api/admin"
	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/base/textfile"
	"github.com/settee/settee/internal/model/protocol"
)

var roleNames = []string{config.RoleReader.String(), config.RoleWriter.String(), config.RoleAdmin.String()}

func userCommand() *cobra.Command {
	list := nodeCommand(&cobra.Command{
		Use:     "list",
		Short:   "List the users and their roles",
		Example: "  settee user list\n  settee user list --json",
		Args:    exactly(),
	}, listUsers)
	drop := nodeCommand(&cobra.Command{
		Use:         "drop NAME",
		Short:       "Remove a user, also from its open connections",
		Example:     "  settee user drop app",
		Args:        exactly("NAME"),
		Annotations: map[string]string{completesTo: userNames},
	}, func(ctx context.Context, r *remote, args []string) error {
		if err := r.changeUser(ctx, http.MethodDelete, args[0], nil); err != nil {
			return err
		}
		return r.report(map[string]string{"dropped": args[0]}, "Dropped the user %s.", args[0])
	})
	return family(&cobra.Command{
		Use:     "user",
		Aliases: []string{"users"},
		Short:   "List, set and drop users",
		Long: `List, set and drop users. This needs the role admin, on the node and in every
bucket. The users of the configuration are listed, and can be changed only there.`,
		Example: "  settee user list\n  settee user set app --grant orders=writer --password-stdin <app.password",
	}, list, setUserCommand(), drop)
}

func listUsers(ctx context.Context, r *remote, _ []string) error {
	var users []admin.User
	if err := r.call(ctx, http.MethodGet, "/v1/users", &users); err != nil {
		return err
	}
	rows := [][]string{{"USER", "ROLE", "SOURCE", "GRANTS"}}
	for _, u := range users {
		var grants []string
		for _, bucket := range slices.Sorted(maps.Keys(u.Buckets)) {
			grants = append(grants, bucket+"="+u.Buckets[bucket])
		}
		if grants = append(grants, u.OtherRoles...); len(grants) == 0 {
			grants = []string{"-"}
		}
		rows = append(rows, []string{printable(u.Name), u.Role, string(u.Source), strings.Join(grants, " ")})
	}
	return r.table(users, rows)
}

func setUserCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Create a user, or replace its roles",
		Long: `Create a user, or replace all its roles and groups. Open connections follow at once.
Only a new user needs a password. A role is reader, writer or admin.

A grant takes the place of --role in its bucket, and may be higher or lower. One for
BUCKET:SCOPE or BUCKET:SCOPE:COLLECTION makes the user a reader or a writer there,
on top of its role in the bucket.`,
		Example: `  settee user set app --grant orders=writer --grant default=reader --password-stdin <app.password
  settee user set app --role reader --grant default:shop:carts=writer`,
		Args:        exactly("NAME"),
		Annotations: map[string]string{completesTo: userNames},
	}
	role := cmd.Flags().String("role", "", "its `ROLE` on the node, and in each bucket that has no grant")
	grants := cmd.Flags().StringArray("grant", nil, "its role in one bucket, as `BUCKET=ROLE`; this may be repeated")
	fromInput := cmd.Flags().Bool("password-stdin", false, "read its password from standard input")
	_ = cmd.RegisterFlagCompletionFunc("role", cobra.FixedCompletions(roleNames, cobra.ShellCompDirectiveNoFileComp)) // the flags exist
	_ = cmd.RegisterFlagCompletionFunc("grant", completeGrants)
	return clientCommand(cmd, func(ctx context.Context, r *remote, args []string) error {
		if cmd.Flags().Changed("bucket") { // to ignore it would give the role in every bucket
			return usagef("--bucket does not narrow a role; use --grant %s=ROLE", r.bucket)
		}
		roles, err := rolesOf(*role, *grants)
		if err != nil {
			return protocol.CodeUsage.Mark(err)
		}
		form := url.Values{"roles": {strings.Join(roles.Strings(), ",")}}
		if *fromInput {
			password, err := r.readPassword()
			if err != nil {
				return err
			}
			form.Set("password", password)
		}
		if err := r.changeUser(ctx, http.MethodPut, args[0], form); err != nil {
			return err
		}
		r.warnOfMissingPlaces(ctx, *grants)
		return r.report(map[string]string{"set": args[0]}, "Set the user %s.", args[0])
	})
}

// warnOfMissingPlaces points out what may be a slip of the pen. It is no error, as a
// grant may come before its place. If the daemon cannot be asked, it says nothing.
func (r *remote) warnOfMissingPlaces(ctx context.Context, grants []string) {
	for _, grant := range grants {
		place, _, _ := parseGrant(grant) // it has been checked
		r.bucket = place.Bucket
		present, err := r.names(ctx)
		inner := strings.TrimSuffix(place.Scope+"."+place.Collection, ".")
		if err == nil && inner != "" && !present[inner] || err != nil && codeOf(err) == protocol.CodeNoBucket {
			r.warn("--grant %s names what does not exist, and takes effect once that is created", grant)
		}
	}
}

// rolesOf spells the flags of `user set` as the daemon stores them.
func rolesOf(role string, grants []string) (narrow setup.Roles, err error) {
	u := config.User{Grants: map[string]config.Role{}}
	if role == "" && len(grants) == 0 {
		return nil, errors.New("the user would have no rights; give --role, --grant or both")
	}
	if role != "" {
		if u.Role, err = config.ParseRole(role); err != nil {
			return nil, fmt.Errorf("--role: %w", err)
		}
	}
	seen := map[config.Place]bool{}
	for _, grant := range grants {
		place, role, err := parseGrant(grant)
		switch {
		case err != nil:
			return nil, fmt.Errorf("--grant %s: %w", printable(grant), err)
		case seen[place]:
			return nil, fmt.Errorf("--grant names %s twice; remove one", place)
		case place.Scope == "":
			u.Grants[place.Bucket] = role
		default:
			narrow = append(narrow, setup.RolesWithin(place, role)...)
		}
		seen[place] = true
	}
	return append(setup.RolesFor(u), narrow...), nil
}

func parseGrant(grant string) (place config.Place, role config.Role, err error) {
	path, roleName, found := strings.Cut(grant, "=")
	names := strings.Split(path, ":")
	if !found || len(names) > 3 {
		return place, role, errors.New("write BUCKET=ROLE, BUCKET:SCOPE=ROLE or BUCKET:SCOPE:COLLECTION=ROLE")
	}
	if role, err = config.ParseRole(roleName); err != nil {
		return place, role, err
	}
	if role == config.RoleAdmin && len(names) > 1 {
		return place, role, errors.New("an admin is one of a whole bucket; use reader or writer")
	}
	err = config.CheckBucketName(names[0])
	for _, name := range names[1:] {
		err = cmp.Or(err, config.CheckName(name))
	}
	names = append(names, "", "")
	return config.Place{Bucket: names[0], Scope: names[1], Collection: names[2]}, role, err
}

// readPassword takes one line, however its file was saved. A terminal does not show it.
func (p printer) readPassword() (string, error) {
	var text []byte
	var err error
	if f, ok := p.in.(*os.File); ok && isTerminal(f) {
		_, _ = fmt.Fprint(p.errOut, "Password: ")
		text, err = term.ReadPassword(int(f.Fd()))
		_, _ = fmt.Fprintln(p.errOut)
	} else if text, err = io.ReadAll(io.LimitReader(p.in, 1<<16)); err == nil { // far more than the daemon takes
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	password := strings.TrimRight(string(text), "\r\n")
	if password == "" || strings.ContainsAny(password, "\r\n") {
		return "", failf(protocol.CodeInvalid, "standard input must hold the password, on one line")
	}
	return password, nil
}

func (r *remote) changeUser(ctx context.Context, method, name string, form url.Values) error {
	if err := config.CheckUserName(name); err != nil {
		return failf(protocol.CodeInvalid, "the user's %w", err)
	}
	// A name of dots alone must not read as a step of the path.
	err := r.submit(ctx, method, "/settings/rbac/users/local/"+strings.ReplaceAll(url.PathEscape(name), ".", "%2E"), form)
	if err != nil && codeOf(err) == protocol.CodeNotFound {
		return failf(protocol.CodeNotFound, "there is no user %q: `settee user list` shows those there are", name)
	}
	return err
}
