package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/settee/settee/client"
	"github.com/settee/settee/internal/model/protocol"
)

// What a client command assumes: the default configuration.
const (
	defaultAddr     = "http://127.0.0.1:8091"
	defaultUser     = "admin"
	defaultPassword = "settee"
	defaultBucket   = "default"
)

const dialTimeout = 10 * time.Second

// remote is the daemon that a client command talks to, and the command's output.
type remote struct {
	printer
	addr, user, password, bucket, caFile string

	base *url.URL
	tls  *tls.Config // nil unless the address is https
	http *http.Client
}

// clientCommand gives cmd the flags that find the daemon, and has it call run.
func clientCommand(cmd *cobra.Command, run func(ctx context.Context, r *remote, args []string) error) *cobra.Command {
	r, flags := &remote{}, cmd.Flags()
	// The environment is read later, or the help would show the password as a default.
	flags.StringVar(&r.addr, "addr", "", "the daemon's HTTP `URL` (SETTEE_ADDR, or "+defaultAddr+")")
	flags.StringVarP(&r.user, "user", "u", "", "the user's `NAME` (SETTEE_USER, or "+defaultUser+")")
	flags.StringVar(&r.password, "password", "", "the user's `PASSWORD` (SETTEE_PASSWORD, which other users cannot see)")
	flags.StringVarP(&r.bucket, "bucket", "b", "", "the bucket's `NAME` (SETTEE_BUCKET, or "+defaultBucket+")")
	flags.StringVar(&r.caFile, "ca-file", "", "a PEM `FILE` of certificates to trust for https (SETTEE_CA_FILE)")
	_ = cmd.RegisterFlagCompletionFunc("bucket", r.completeBuckets) // the flag exists
	if flags.Lookup("collection") != nil {
		_ = cmd.RegisterFlagCompletionFunc("collection", r.completeCollections)
	}
	cmd.ValidArgsFunction = r.completeArgument
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := r.prepare(cmd); err != nil {
			return err
		}
		defer r.http.CloseIdleConnections()
		if r.tls == nil {
			warnIdle(cmd, "ca-file", "has no effect, and nothing is encrypted: the address does not start with https://")
		}
		return run(cmd.Context(), r, args)
	}
	return cmd
}

func (r *remote) prepare(cmd *cobra.Command) (err error) {
	r.printer = printerOf(cmd)
	r.addr = cmp.Or(r.addr, os.Getenv("SETTEE_ADDR"), defaultAddr)
	r.user = cmp.Or(r.user, os.Getenv("SETTEE_USER"), defaultUser)
	r.password = cmp.Or(r.password, os.Getenv("SETTEE_PASSWORD"), defaultPassword)
	r.bucket = cmp.Or(r.bucket, os.Getenv("SETTEE_BUCKET"), defaultBucket)
	r.caFile = cmp.Or(r.caFile, os.Getenv("SETTEE_CA_FILE"))
	if !strings.Contains(r.addr, "://") {
		r.addr = "http://" + r.addr
	}
	r.base, err = url.Parse(r.addr)
	if err != nil || r.base.Host == "" || r.base.User != nil || (r.base.Scheme != "http" && r.base.Scheme != "https") {
		return usagef("the address must be the daemon's HTTP URL, such as %s, with no login in it: check --addr and SETTEE_ADDR", defaultAddr)
	}
	if r.base.Scheme == "https" {
		if r.tls, err = trusting(r.caFile); err != nil {
			return err
		}
	}
	r.http = &http.Client{
		Transport: &http.Transport{DialContext: (&net.Dialer{Timeout: dialTimeout}).DialContext, TLSClientConfig: r.tls, TLSHandshakeTimeout: dialTimeout},
		// A redirect turns a change into a GET, whose success would pass for the change's.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return nil
}

func trusting(caFile string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile == "" {
		return config, nil
	}
	pem, err := os.ReadFile(caFile)
	if err != nil {
		return nil, err
	}
	if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
		return nil, failf(protocol.CodeInvalid, "%s holds no PEM certificate", caFile)
	}
	return config, nil
}

// v1 returns the path of one of settee's own routes for the bucket.
func (r *remote) v1(route string) string {
	return "/v1/buckets/" + url.PathEscape(r.bucket) + "/" + route
}

// open makes a request, and returns a successful response, whose body the caller closes.
func (r *remote) open(ctx context.Context, method, path, contentType string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimRight(r.addr, "/")+path, body)
	if err != nil {
		return nil, err
	}
	request.SetBasicAuth(r.user, r.password)
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	response, err := r.outwaitFailover(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode >= http.StatusMultipleChoices {
		defer func() { _ = response.Body.Close() }()
		return nil, r.refusal(response)
	}
	return response, nil
}

func (r *remote) do(request *http.Request) (*http.Response, error) {
	var sent atomic.Bool
	ctx := httptrace.WithClientTrace(request.Context(), &httptrace.ClientTrace{WroteHeaders: func() { sent.Store(true) }})
	response, err := r.http.Do(request.WithContext(ctx))
	if err != nil && sent.Load() && request.Method != http.MethodGet {
		return nil, fmt.Errorf("%w: %w", client.ErrAmbiguous, r.unreachable(ctx, err))
	} else if err != nil {
		return nil, r.unreachable(ctx, err)
	}
	return response, nil
}

func (r *remote) unreachable(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return failf(protocol.CodeUnreachable, "cannot trust %s, so name its certificate with --ca-file: %w", r.addr, errors.Unwrap(err))
	}
	return failf(protocol.CodeUnreachable, "no daemon answers at %s, so run `settee serve`, or give its HTTP URL in --addr or SETTEE_ADDR: %w", r.addr, errors.Unwrap(err))
}

func (r *remote) refusal(response *http.Response) error {
	var body struct{ Error string }
	_ = json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&body) // leaves Error empty
	switch {
	case response.StatusCode == http.StatusUnauthorized:
		return failf(protocol.CodeLoginFailed, "%s refused the login of %q: set --user and --password, or SETTEE_USER and SETTEE_PASSWORD", r.addr, r.user)
	case body.Error == "" && response.Header.Get(protocol.CodeHeader) == "":
		return failf(protocol.CodeUnreachable, "%s answered %s, so it may not be settee's HTTP port", response.Request.URL, response.Status)
	case strings.HasSuffix(body.Error, "no such bucket"):
		return r.noBucket()
	}
	return cmp.Or(protocol.Code(response.Header.Get(protocol.CodeHeader)), protocol.CodeOther).Mark(errors.New(cmp.Or(body.Error, response.Status)))
}

func (r *remote) noBucket() error {
	return failf(protocol.CodeNoBucket, "there is no bucket %q: `settee status` lists them, and --bucket picks one", r.bucket)
}

// send makes a request, and decodes the JSON of its reply.
func (r *remote) send(ctx context.Context, method, path, contentType string, body io.Reader, reply any) error {
	response, err := r.open(ctx, method, path, contentType, body)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if err := json.NewDecoder(response.Body).Decode(reply); err != nil {
		if err = fmt.Errorf("cannot read the reply of %s: %w", response.Request.URL, err); method != http.MethodGet {
			return protocol.CodeAmbiguous.Mark(err)
		}
		return err
	}
	return nil
}

// call is send without a body.
func (r *remote) call(ctx context.Context, method, path string, reply any) error {
	return r.send(ctx, method, path, "", nil, reply)
}

// submit sends a form to one of Couchbase's routes, whose success has no body to speak of.
func (r *remote) submit(ctx context.Context, method, path string, form url.Values) error {
	response, err := r.open(ctx, method, path, "application/x-www-form-urlencoded", strings.NewReader(form.Encode()))
	if err != nil {
		return err
	}
	return response.Body.Close()
}
