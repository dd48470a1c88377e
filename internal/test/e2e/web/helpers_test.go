package web

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/gorillamux"
	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/internal/test/testbed"
)

const (
	bucket = "/v1/buckets/default"
	list   = bucket + "/collections/shop.carts/documents"
	carts  = list + "/"
)

// caller makes requests, and holds each answer against the daemon's description.
type caller struct {
	*testbed.Node
	t      *testing.T
	user   string
	api    *openapi3.T
	router routers.Router
	// succeeded are the operations that have.
	succeeded map[string]bool
}

// start runs a daemon that also has the users reader and writer.
func start(t *testing.T, changes ...func(*config.Config)) caller {
	t.Helper()
	c := caller{t: t, user: testbed.User, succeeded: map[string]bool{}}
	c.Node = testbed.Start(t, append(changes, func(cfg *config.Config) {
		for _, role := range []config.Role{config.RoleReader, config.RoleWriter} {
			cfg.Users = append(cfg.Users, config.User{Name: role.String(), Password: testbed.Password, Role: role})
		}
	})...)
	var err error
	c.api, err = openapi3.NewLoader().LoadFromData([]byte(c.as("reader").expect(200, "GET /v1/openapi.json", "").body))
	require.NoError(t, err)
	for _, schema := range c.api.Components.Schemas {
		forbidUndescribed(schema.Value)
	}
	c.router, err = gorillamux.NewRouter(c.api)
	require.NoError(t, err)
	return c
}

// forbidUndescribed has a member that the description lacks fail the test. Clients
// must allow for new ones, so the description itself does not say so.
func forbidUndescribed(s *openapi3.Schema) {
	for _, member := range s.Properties {
		s.AdditionalProperties.Has = new(false)
		forbidUndescribed(member.Value)
	}
	if s.Items != nil {
		forbidUndescribed(s.Items.Value)
	}
}

func (c caller) as(user string) caller {
	c.user = user
	return c
}

type answer struct {
	status int
	http.Header
	body string
}

// request takes a line such as "GET /path", and headers such as "If-Match: *".
func (c caller) request(line, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), method, "http://"+c.HTTP+path, strings.NewReader(body))
	require.NoError(c.t, err)
	if r.Close = true; c.user != "" {
		r.SetBasicAuth(c.user, testbed.Password)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

func send(r *http.Request) (answer, error) {
	response, err := (&http.Client{Timeout: testbed.Timeout}).Do(r)
	if err != nil {
		return answer{}, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	return answer{response.StatusCode, response.Header, string(body)}, err
}

func (c caller) do(line, body string, headers ...string) answer {
	c.t.Helper()
	r := c.request(line, body, headers...)
	a, err := send(r)
	require.NoError(c.t, err)
	if c.router == nil {
		return a
	}
	if route, parameters, err := c.router.FindRoute(r); err == nil {
		require.NoError(c.t, openapi3filter.ValidateResponse(c.t.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: r, PathParams: parameters, Route: route},
			Status:                 a.status, Header: a.Header, Body: io.NopCloser(bytes.NewReader([]byte(a.body))),
		}), line)
		if a.status < http.StatusMultipleChoices {
			require.NotNil(c.t, route.Operation.Responses.Status(a.status), "%s answered %d", line, a.status)
			c.succeeded[route.Operation.OperationID] = true
		}
	}
	return a
}

func (c caller) expect(status int, line, body string, headers ...string) answer {
	c.t.Helper()
	a := c.do(line, body, headers...)
	require.Equal(c.t, status, a.status, "%s %q: %.300s", line, headers, a.body)
	return a
}

func (c caller) refused(status int, code protocol.Code, line, body string, headers ...string) {
	c.t.Helper()
	a := c.expect(status, line, body, headers...)
	var refusal struct {
		Error string
		Code  protocol.Code
	}
	require.NoError(c.t, json.Unmarshal([]byte(a.body), &refusal), a.body)
	require.NotEmpty(c.t, refusal.Error)
	require.Equal(c.t, code, refusal.Code, "%s %q: %s", line, headers, a.body)
	require.Equal(c.t, string(code), a.Get(protocol.CodeHeader))
}

// addUser makes one with Couchbase's roles, which may be narrowed to a collection.
func (c caller) addUser(name, roles string) caller {
	c.t.Helper()
	c.expect(200, "PUT /settings/rbac/users/local/"+name, "password="+testbed.Password+"&roles="+roles, "Content-Type: application/x-www-form-urlencoded")
	return c.as(name)
}

// lockCarts opens a transaction that holds all of shop.carts.
func (c caller) lockCarts() *testbed.Conn {
	holder := c.Connect()
	holder.OK(testbed.Text(protocol.OpTxnBegin, `{"timeout_ms":600000,"locks":[{"collection":"8"}]}`))
	return holder
}

func (c caller) awaitBlocked(blocked bool) {
	c.t.Helper()
	testbed.Eventually(c.t, "commands wait for the transaction, or no longer do", func() bool { return c.Default().Blocked() > 0 == blocked })
}

func replicaOf(source caller) func(*config.Config) {
	return func(cfg *config.Config) {
		cfg.Buckets[0].Scopes = nil
		cfg.Buckets[0].ReplicaOf = &config.Source{Address: source.KV, Bucket: testbed.Bucket, User: testbed.User, Password: testbed.Password}
	}
}
