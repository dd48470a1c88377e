package config

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGrantReplacesTheGeneralRole(t *testing.T) {
	u := User{Role: RoleWriter, Grants: map[string]Role{"own": RoleAdmin, "audit": RoleReader}}
	for bucket, want := range map[string]string{"own": "admin", "audit": "reader", "other": "writer"} {
		require.Equal(t, want, u.RoleIn(bucket).String())
	}
	require.Equal(t, RoleNone, User{}.RoleIn("other"))
}

func TestSecretIsMasked(t *testing.T) {
	u := User{Password: "hunter2"}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%X", "%d", "%c", "%.3s"} {
		require.Equal(t, mask, fmt.Sprintf(verb, u.Password), verb)
		require.Contains(t, fmt.Sprintf(verb, &u), mask, verb)
	}
	encoded, err := json.Marshal(u.Password)
	require.NoError(t, err)
	require.JSONEq(t, `"********"`, string(encoded))
}
