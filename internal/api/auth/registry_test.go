package auth

import (
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
)

// ann's name needs escaping in SCRAM, and SASLprep would refuse her password.
var ann = config.User{
	Name:     "ann,a=b",
	Password: "pässword 🛋",
	Role:     config.RoleReader,
	Grants:   map[string]config.Role{"orders": config.RoleWriter},
}

func logIn(t testing.TB, r *Registry, u config.User) *Identity {
	id, ok := r.Check(u.Name, string(u.Password))
	require.True(t, ok)
	return id
}

func TestCheck(t *testing.T) {
	r := New([]config.User{ann})
	id := logIn(t, r, ann)
	require.Equal(t, ann.Name, id.Name())
	require.Equal(t, config.RoleWriter, id.RoleIn("orders"))
	require.Equal(t, config.RoleReader, id.RoleIn("other"))
	require.Equal(t, config.RoleReader, id.NodeRole())
	require.Zero(t, testing.AllocsPerRun(100, func() { id.RoleIn("orders") }))

	for _, login := range [][2]string{{ann.Name, "wrong"}, {ann.Name, ""}, {"bob", string(ann.Password)}, {"", ""}} {
		id, ok := r.Check(login[0], login[1])
		require.False(t, ok, login)
		require.Nil(t, id, login)
	}
}

func TestReloadReachesThoseLoggedIn(t *testing.T) {
	promoted := config.User{Name: ann.Name, Password: ann.Password, Role: config.RoleAdmin}
	rekeyed := config.User{Name: ann.Name, Password: "another", Role: config.RoleAdmin}
	for _, tc := range []struct {
		name           string
		reloads        [][]config.User
		inOrders, node config.Role
	}{
		{"unchanged", [][]config.User{{ann}}, config.RoleWriter, config.RoleReader},
		{"new role", [][]config.User{{promoted}}, config.RoleAdmin, config.RoleAdmin},
		{"new password", [][]config.User{{rekeyed}}, config.RoleNone, config.RoleNone},
		{"removed", [][]config.User{{}}, config.RoleNone, config.RoleNone},
		{"removed and added again", [][]config.User{{}, {ann}}, config.RoleNone, config.RoleNone},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := New([]config.User{ann})
			id := logIn(t, r, ann)
			for _, users := range tc.reloads {
				r.Reload(users)
			}
			require.Equal(t, tc.inOrders, id.RoleIn("orders"))
			require.Equal(t, tc.node, id.NodeRole())
		})
	}
}

func TestConcurrentReloadsKeepAnUnchangedUser(t *testing.T) {
	r := New([]config.User{ann})
	id := logIn(t, r, ann)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 200 {
				r.Reload([]config.User{ann})
				if role := id.RoleIn("orders"); role != config.RoleWriter {
					t.Errorf("role is %v during a reload", role)
				}
			}
		})
	}
	wg.Wait()
}

func BenchmarkRoleIn(b *testing.B) {
	id := logIn(b, New([]config.User{ann}), ann)
	for b.Loop() {
		id.RoleIn("orders")
	}
}
