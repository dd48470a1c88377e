package auth

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/api/setup"
	"github.com/settee/settee/internal/base/config"
)

func TestTheNewerOfTwoNodesDecidesAStoredUsersRights(t *testing.T) {
	password, err := Hash("secret", nil)
	require.NoError(t, err)
	anew, err := Hash("secret", nil)
	require.NoError(t, err)
	node := func(revision int64, password *setup.Password, role string, configured ...config.User) *Registry {
		r, state := New(configured), &setup.State{}
		if state.Revision = revision; password != nil {
			state.PutUser(&setup.User{Name: "app", Password: password, Roles: []string{role}})
		}
		r.Adopt(state)
		return r
	}
	vouch := func(sender *Registry) Voucher {
		id, ok := sender.Check("app", "secret")
		require.True(t, ok)
		return id.Voucher("peer")
	}
	stored := vouch(node(2, password, "bucket_full_access[b]"))
	filed := config.User{Name: "app", Password: "secret", Role: config.RoleAdmin}
	for name, c := range map[string]struct {
		voucher Voucher
		leader  *Registry
		want    config.Role
	}{
		"the leader has yet to hear of the user": {stored, node(1, nil, ""), config.RoleWriter},
		"the sender has missed a new role":       {stored, node(3, password, "data_reader[b]"), config.RoleReader},
		"it has missed the drop":                 {stored, node(3, nil, ""), config.RoleNone},
		"the name is another user's now":         {stored, node(4, anew, "admin"), config.RoleNone},
		"the leader's file hides the user":       {stored, node(2, password, "bucket_full_access[b]", filed), config.RoleWriter},
		"the user is of the sender's file":       {vouch(node(2, nil, "", filed)), node(3, nil, ""), config.RoleAdmin},
	} {
		require.Equal(t, c.want, c.leader.Honour(c.voucher).RoleIn("b"), name)
	}
}
