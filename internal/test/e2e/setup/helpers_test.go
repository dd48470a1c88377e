package setup

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/wire"
	"github.com/settee/settee/internal/test/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

const (
	users   = "/settings/rbac/users/local"
	buckets = "/pools/default/buckets"
	// secret is the password of the users that the tests make.
	secret = "correct-horse"
)

// caller makes requests with one login, or with none.
type caller struct {
	*testbed.Node
	t              *testing.T
	user, password string
}

// start returns the admin of a daemon.
func start(t *testing.T, changes ...func(*config.Config)) caller {
	t.Helper()
	return caller{testbed.Start(t, changes...), t, testbed.User, testbed.Password}
}

// startEmpty returns a stranger to a daemon that waits to be set up.
func startEmpty(t *testing.T) caller {
	t.Helper()
	return start(t, func(cfg *config.Config) { cfg.Users, cfg.AwaitSetup = nil, true }).as("")
}

func (c caller) as(user string) caller {
	c.user, c.password = user, secret
	return c
}

// add makes or replaces a user, and returns it.
func (c caller) add(name, roles string) caller {
	c.t.Helper()
	c.expect(200, "PUT "+users+"/"+name, "password="+secret+"&roles="+roles)
	return c.as(name)
}

// open takes a line such as "GET /path", and headers such as "Origin: x". A body
// that does not start with a brace is a form. No redirect is followed.
func (c caller) open(line, body string, headers ...string) (*http.Response, error) {
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.HTTP+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if r.Close = true; c.user != "" {
		r.SetBasicAuth(c.user, c.password)
	}
	if !strings.HasPrefix(body, "{") {
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	client := http.Client{Timeout: testbed.Timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return client.Do(r)
}

// do is safe on any goroutine. The status of a request that fails is 0.
func (c caller) do(line, body string, headers ...string) (int, string) {
	response, err := c.open(line, body, headers...)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(answer)
}

func (c caller) expect(status int, line, body string, headers ...string) string {
	c.t.Helper()
	got, answer := c.do(line, body, headers...)
	require.Equal(c.t, status, got, "%s %.200s as %q: %.300s", line, body, c.user, answer)
	return answer
}

// member returns the JSON at a path within an answer, or "" if there is none.
func member(t *testing.T, answer string, path ...string) string {
	t.Helper()
	for _, step := range path {
		var object map[string]json.RawMessage
		var list []json.RawMessage
		if step == "0" {
			require.NoError(t, json.Unmarshal([]byte(answer), &list), answer)
			answer = string(list[0])
		} else {
			require.NoError(t, json.Unmarshal([]byte(answer), &object), answer)
			answer = string(object[step])
		}
	}
	return answer
}

func (c caller) login() wire.Options {
	return wire.Options{Address: c.KV, Agent: "test", Features: testbed.Features, User: c.user, Password: c.password, Bucket: testbed.Bucket}
}

func (c caller) connect() *testbed.Conn {
	c.t.Helper()
	return c.Dial(c.login())
}
