package setup

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const shopper = "data_reader[default:shop],data_writer[default:shop]"

// losses are the ways in which the user app loses its rights in shop.carts.
var losses = map[string]func(admin caller){
	"dropped": func(admin caller) { admin.expect(200, "DELETE "+users+"/app", "") },
	"narrowed": func(admin caller) {
		admin.add("app", "data_reader[default:shop:orders],data_writer[default:shop:orders]")
	},
	"new password": func(admin caller) {
		admin.expect(200, "PUT "+users+"/app", "password=another&roles="+shopper)
	},
	"dropped and made again": func(admin caller) {
		admin.expect(200, "DELETE "+users+"/app", "")
		admin.add("app", shopper)
	},
}

// drain reads until the daemon closes the connection.
func drain(t *testing.T, c *testbed.Conn) {
	t.Helper()
	var err error
	for err == nil {
		_, err = c.TryNext()
	}
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
}

func TestALossOfRightsReachesWhatIsOpen(t *testing.T) {
	admin := stocked(t)
	for name, lose := range losses {
		for _, roles := range []string{shopper, "bucket_full_access[default]"} {
			t.Log(name, "from", roles)
			user := admin.add("app", roles)
			plain, follower, holder := user.connect(), user.connect(), user.connect()
			scan := createScan(plain, testbed.Carts).Value
			plain.OK(testbed.Text(protocol.OpSnapshotOpen, ""))
			require.Equal(t, protocol.StatusOK, stream(follower, only(testbed.Carts)).Status)
			holder.OK(begin(testbed.Carts, "exclusive"))
			holder.OK(holder.Set(testbed.Carts, "k", "uncommitted"))

			lose(admin)
			plain.Expect(protocol.StatusForbidden, plain.Get(testbed.Carts, "k"))
			plain.Expect(protocol.StatusForbidden, &protocol.Packet{Opcode: protocol.OpScanContinue, Extras: append(scan, make([]byte, 12)...)})
			plain.Expect(protocol.StatusForbidden, ranged(protocol.OpSnapshotScan, testbed.Carts))
			drain(t, follower)
			other := admin.connect() // whose read waits for the holder's lock, while the holder sends nothing
			require.Equal(t, `{"n":1}`, string(other.OK(other.Get(testbed.Carts, "k")).Value))
			holder.Expect(protocol.StatusForbidden, testbed.Text(protocol.OpTxnCommit, ""))
			holder.OK(testbed.Text(protocol.OpTxnRevert, ""))
		}
	}
}

func TestALossOfRightsEndsATransactionThatWaitsOverHTTP(t *testing.T) {
	admin := stocked(t)
	for name, lose := range losses {
		user, holder := admin.add("app", shopper), admin.connect()
		holder.OK(begin(testbed.Carts, "exclusive"))
		status := make(chan int, 1)
		go func() {
			got, _ := user.do("POST /v1/buckets/default/txn", `{"ops":[{"op":"remove","collection":"shop.carts","key":"k"}]}`)
			status <- got
		}()
		testbed.Eventually(t, "it waits", func() bool { return strings.Contains(admin.expect(200, "GET /v1/buckets/default/txns", ""), "app@") })
		lose(admin)
		require.Equal(t, 403, <-status, name)
		holder.OK(testbed.Text(protocol.OpTxnRevert, ""))
		holder.OK(holder.Get(testbed.Carts, "k"))
	}
}

func TestRightsAreThoseOfWhenTheBodyHasCome(t *testing.T) {
	admin := stocked(t)
	for line, body := range map[string]string{
		"PUT " + users + "/app":                                      "password=p&roles=admin",
		"POST /settings/web":                                         "password=p",
		"POST " + buckets + "/default/scopes":                        "name=late",
		"PUT /v1/buckets/default/collections/shop.carts/documents/k": "late",
	} {
		for _, loss := range []string{"dropped", "narrowed"} {
			admin.add("app", "admin")
			socket, err := new(net.Dialer).DialContext(t.Context(), "tcp", admin.HTTP)
			require.NoError(t, err)
			replies := bufio.NewReader(socket)
			exchange := func(text string) int {
				_, err := io.WriteString(socket, text)
				require.NoError(t, err)
				response, err := http.ReadResponse(replies, nil)
				require.NoError(t, err)
				require.NoError(t, response.Body.Close())
				return response.StatusCode
			}
			require.Equal(t, 100, exchange(fmt.Sprintf(
				"%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Basic %s\r\nExpect: 100-continue\r\nContent-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n",
				line, base64.StdEncoding.EncodeToString([]byte("app:"+secret)), len(body))))
			losses[loss](admin)
			require.Contains(t, []int{401, 403}, exchange(body), "%s, %s", line, loss)
			require.NoError(t, socket.Close())
		}
	}
}

func TestWhatKeepsItsRightsGoesOn(t *testing.T) {
	admin := stocked(t)
	user := admin.add("app", "admin")
	follower, holder := user.connect(), user.connect()
	require.Equal(t, protocol.StatusOK, stream(follower, only(testbed.Carts)).Status)
	holder.OK(begin(testbed.Carts, "exclusive"))

	admin.add("app", shopper) // with the same password
	admin.add("another", "admin")
	holder.OK(holder.Set(testbed.Carts, "k", "later"))
	holder.OK(testbed.Text(protocol.OpTxnCommit, ""))
	for p := follower.Next(); string(p.Value) != "later"; {
		p = follower.Next()
	}
	holder.Expect(protocol.StatusForbidden, holder.Get(0, "k"))
}

func TestABackupEndsWithItsUser(t *testing.T) {
	admin := start(t)
	c, noise := admin.connect(), make([]byte, 1<<20)
	for i := range 24 { // more than the sockets hold
		_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(noise)
		c.OK(testbed.Durable(c.Set(0, strconv.Itoa(i), string(noise))))
	}
	response, err := admin.add("app", "admin").open("GET /v1/backup", "")
	require.NoError(t, err)
	defer func() { _ = response.Body.Close() }()
	losses["dropped"](admin)
	testbed.Eventually(t, "the backup is cut short", func() bool { return strings.Contains(admin.Log.String(), "cut short") })
	_, err = io.Copy(io.Discard, response.Body)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
}
