package auth

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
)

func FuzzLogin(f *testing.F) {
	const password = "right"
	r := New([]config.User{{Name: "ann", Password: password}})
	f.Add("\x00ann\x00"+password, "")
	f.Add("bob\x00ann\x00wrong", "")
	f.Add("n,,n=ann,r=nonce", "c=biws,r=nonce,p=AAAA")
	f.Add("n,a=bob,n=a=2Cnn,r=", "c=,r=,p=")
	f.Fuzz(func(t *testing.T, first, second string) {
		for mechanism := range strings.FieldsSeq(Mechanisms) {
			e, err := r.Start(mechanism)
			require.NoError(t, err)
			_, id, _ := e.Step([]byte(first))
			right := mechanism == "PLAIN" && strings.TrimPrefix(first, "ann") == "\x00ann\x00"+password
			require.Equal(t, right, id != nil, mechanism)
			_, id, err = e.Step([]byte(second))
			require.Error(t, err, mechanism)
			require.Nil(t, id)
		}
	})
}
