package server

import (
	"cmp"
	"errors"
	"sync/atomic"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/api/auth"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/model/collections"
)

var errStreamLapsed = errors.New("the user has lost the right to this stream")

// sessionLink lets a session use its connection, for as long as the user has the
// right to every stream that it has asked for. The connection's login cannot change
// once it has a session.
type sessionLink struct {
	*conn
	// bucket is the connection's home, and serving the handle whose actor the session is.
	bucket  *actors.Bucket
	serving atomic.Pointer[actors.Bucket]
	// needs is the role of a consumer, or reader for a producer.
	needs  config.Role
	claims *auth.Claims
	// unwatch ends the watch that disconnects an idle session.
	unwatch func()
}

func (l *sessionLink) holds() bool {
	if l.identity == nil || l.needs != config.RoleReader {
		return l.roleIn(l.bucket) >= l.needs
	}
	return l.claims.Hold() && l.identity.RightsWithin(config.Place{Bucket: l.bucket.Name}).Has(config.Read)
}

func (l *sessionLink) Send(b []byte) error {
	if !l.holds() {
		return errStreamLapsed
	}
	return l.write(b)
}

// permitStream refuses a filter that lets more pass than the user may read.
func (l *sessionLink) permitStream(f *collections.Filter) error {
	if l.identity == nil {
		return nil
	}
	if f.Narrow() && !f.WholeScope() {
		for _, collection := range f.Members() {
			if err := claim(l.identity, l.claims, l.serving.Load(), collection, config.Read); err != nil {
				return err
			}
		}
		return nil
	}
	place, part := config.Place{Bucket: l.bucket.Name}, "all of it; a filter can name the scope or the collections that you may read"
	if f.WholeScope() {
		scope, _ := l.serving.Load().Manifest.Load().Scope(f.Scope())
		place.Scope, part = scope.Name, "the scope "+f.Scope().String()
	}
	if !l.identity.RightsIn(place).Has(config.Read) {
		return auth.Refusal(config.Read, part, l.bucket.Name)
	}
	l.claims.Add(place, config.Read)
	return nil
}

// moveSession has another handle of the bucket go on with the connection's session, if it has one.
func (c *conn) moveSession(to *actors.Bucket) {
	if c.session == nil {
		return
	}
	c.flush()
	c.link.serving.Store(to)
	var err error
	if c.session, err = c.session.Move(to.Streams); c.session == nil {
		c.link.unwatch()
	}
	c.over = cmp.Or(c.over, err)
}
