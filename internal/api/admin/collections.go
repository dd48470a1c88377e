package admin

import (
	"math"
	"net/http"
	"strconv"

	"github.com/settee/settee/internal/engine/actorkit"
	"github.com/settee/settee/internal/model/collections"
	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
	"github.com/settee/settee/messages"
)

func (d *door) routeCollections() {
	const scopes = bucketsPath + "/{bucket}/scopes"
	const collection = scopes + "/{scope}/collections/{collection}"
	edit := func(pattern string, needs access, edit func(*call) (collections.Edit, error)) {
		d.route(pattern, needs, func(c *call) error {
			e, err := edit(c)
			if err != nil {
				return err
			}
			return c.editManifest(e)
		})
	}
	d.route("GET "+scopes, bucketVisitor, listScopes)
	edit("POST "+scopes, bucketManager, func(c *call) (collections.Edit, error) {
		err := c.readFields("name")
		return collections.CreateScope(c.PostForm.Get("name")), err
	})
	edit("DELETE "+scopes+"/{scope}", bucketManager, func(c *call) (collections.Edit, error) {
		return collections.DropScope(c.PathValue("scope")), nil
	})
	edit("POST "+scopes+"/{scope}/collections", scopeManager, func(c *call) (collections.Edit, error) {
		ttl, _, err := collectionSettings(c, "name")
		return collections.CreateCollection(c.PathValue("scope"), c.PostForm.Get("name"), ttl), err
	})
	edit("PATCH "+collection, scopeManager, func(c *call) (collections.Edit, error) {
		scope, name := c.PathValue("scope"), c.PathValue("collection")
		ttl, given, err := collectionSettings(c)
		if !given {
			return func(m *collections.Manifest) (*collections.Manifest, error) {
				_, err := m.Find(scope, name)
				return m, err
			}, err
		}
		return collections.SetMaxTTL(scope, name, ttl), err
	})
	edit("DELETE "+collection, scopeManager, func(c *call) (collections.Edit, error) {
		return collections.DropCollection(c.PathValue("scope"), c.PathValue("collection")), nil
	})
	edit("POST "+collection+"/flush", bucketAdmin, func(c *call) (collections.Edit, error) {
		return collections.FlushCollection(c.PathValue("scope"), c.PathValue("collection")), c.mayFlush()
	})
	edit("POST "+bucketsPath+"/{bucket}/controller/doFlush", bucketAdmin, func(c *call) (collections.Edit, error) {
		return collections.FlushAll(), c.mayFlush()
	})

	d.route("GET /v1/buckets/{bucket}/manifest", bucketVisitor, func(c *call) error { return c.json(http.StatusOK, c.manifest()) })
	edit("PUT /v1/buckets/{bucket}/manifest", bucketAdmin, func(c *call) (collections.Edit, error) {
		b, err := c.body()
		if err != nil {
			return nil, err
		}
		m, err := collections.Parse(b)
		return collections.Replace(m), err
	})
}

func (c *call) editManifest(edit collections.Edit) error {
	m, err := actorkit.Ask(c.bucket.Steward, &messages.EditManifest{Edit: edit, By: c.origin()})
	if err != nil {
		return err
	}
	return c.json(http.StatusOK, map[string]string{"uid": m.UID.String()})
}

// errNoFlush is in the words that the SDKs match.
var errNoFlush = protocol.Errorf(protocol.StatusNotSupported, "Flush is disabled for the bucket")

func (c *call) mayFlush() error {
	if !c.bucket.Config.Load().Flush {
		return errNoFlush
	}
	return nil
}

// errNoHistory is in the words that make the SDKs report a feature as not available.
var errNoHistory = protocol.Errorf(protocol.StatusNotSupported,
	"History retention is not available. Not allowed on this type of bucket: settee keeps each key's newest version")

// Over REST, maxTTL 0 leaves the limit to the bucket, and -1 lifts it.
const neverExpires = -1

// collectionSettings reads a form that may also have the other fields.
func collectionSettings(c *call, others ...string) (ttl collections.TTL, given bool, err error) {
	if err := c.readFields(append(others, "maxTTL", "history")...); err != nil {
		return ttl, false, err
	}
	if history := c.PostForm.Get("history"); history != "" && history != "false" {
		return ttl, false, errNoHistory
	}
	text := c.PostForm.Get("maxTTL")
	if text == "" {
		return ttl, false, nil
	}
	seconds, err := strconv.ParseInt(text, 10, 32)
	if err != nil || seconds < neverExpires {
		return ttl, false, protocol.Invalidf("maxTTL is a whole number of seconds from -1 to %d, not %q", math.MaxInt32, text)
	}
	return collections.TTL{Set: seconds != 0, Seconds: document.Seconds(max(seconds, 0))}, true, nil
}

func listScopes(c *call) error {
	type collection struct {
		Name    string `json:"name"`
		UID     string `json:"uid"`
		MaxTTL  int64  `json:"maxTTL"`
		History bool   `json:"history"`
	}
	type scope struct {
		Name        string       `json:"name"`
		UID         string       `json:"uid"`
		Collections []collection `json:"collections"`
	}
	m := c.manifest()
	var scopes []scope
	for _, s := range m.Scopes() {
		entry := scope{s.Name, s.ID.String(), []collection{}}
		for _, member := range m.In(s.ID) {
			ttl := int64(member.MaxTTL.Seconds)
			if member.MaxTTL.Set && ttl == 0 {
				ttl = neverExpires
			}
			entry.Collections = append(entry.Collections, collection{Name: member.Name, UID: member.ID.String(), MaxTTL: ttl})
		}
		scopes = append(scopes, entry)
	}
	return c.json(http.StatusOK, map[string]any{"uid": m.UID.String(), "scopes": scopes})
}
