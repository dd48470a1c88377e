package config

import (
	"net"
	"slices"

	"github.com/hashicorp/hcl/v2"
	"github.com/zclconf/go-cty/cty"
)

var logLevels = []string{"trace", "debug", "info", "warn", "error"}

// decodeConfig and the functions below it are the file's schema. They judge only
// how a value is written; what it may be is for [Config.check].
func decodeConfig(b *block) *Config {
	c := newConfig()
	b.path("data_dir", &c.DataDir)
	b.flag("await_setup", &c.AwaitSetup)
	b.single("listen", func(b *block) {
		b.text("kv", &c.Listen.KV)
		b.text("http", &c.Listen.HTTP)
		b.text("kv_tls", &c.Listen.KVTLS)
		b.text("http_tls", &c.Listen.HTTPTLS)
		b.flag("allow_anonymous", &c.Listen.AllowAnonymous)
	})
	b.single("advertise", func(b *block) {
		b.text("host", &c.Advertise.Host)
		b.number("kv_port", &c.Advertise.KVPort)
		b.number("http_port", &c.Advertise.HTTPPort)
		b.number("kv_tls_port", &c.Advertise.KVTLSPort)
		b.number("http_tls_port", &c.Advertise.HTTPTLSPort)
	})
	b.single("tls", func(b *block) {
		c.TLS = &TLS{}
		b.file("cert_file", &c.TLS.CertFile)
		b.file("key_file", &c.TLS.KeyFile)
		defaultBeside(&c.Listen.KVTLS, c.Listen.KV, defaultKVTLSPort)
		defaultBeside(&c.Listen.HTTPTLS, c.Listen.HTTP, defaultHTTPTLSPort)
	})
	b.single("cluster", func(b *block) { c.Cluster = decodeCluster(b) })
	b.single("log", func(b *block) {
		var format string
		b.choice("level", &c.Log.Level, logLevels...)
		b.choice("format", &format, "text", "json")
		c.Log.JSON = format == "json"
		b.duration("slow", &c.Log.Slow)
	})
	b.single("limits", func(b *block) {
		b.number("connections", &c.Limits.Connections)
		b.size("min_free_disk", &c.Limits.MinFreeDisk)
	})
	b.named("user", func(name string, b *block) { c.Users = append(c.Users, decodeUser(name, b)) })
	b.named("bucket", func(name string, b *block) { c.Buckets = append(c.Buckets, decodeBucket(name, b)) })
	b.finish()
	return c
}

// defaultBeside puts a TLS listener that has no address on its plain twin's host.
func defaultBeside(address *string, twin, port string) {
	if host, _, err := net.SplitHostPort(twin); err == nil && *address == "" {
		*address = net.JoinHostPort(host, port)
	}
}

func decodeUser(name string, b *block) User {
	u := User{Name: name, Password: decodePassword(b), Grants: decodeGrants(b)}
	role := RoleNone.String()
	b.choice("role", &role, roleNames[RoleReader:]...)
	u.Role = roleNamed(role)
	return u
}

// roleNamed returns RoleNone for a name that is no role's.
func roleNamed(name string) Role {
	return max(RoleNone, Role(slices.Index(roleNames[:], name)))
}

// decodeGrants walks the pairs itself, as HCL lets a repeated key win silently.
func decodeGrants(b *block) map[string]Role {
	const shape = `buckets must map quoted names to roles, like { "orders" = "reader" }`
	expr := b.expression("buckets")
	if expr == nil {
		return nil
	}
	pairs, diagnostics := hcl.ExprMap(expr)
	if diagnostics.HasErrors() {
		b.add(b.at.key("buckets"), shape)
	}
	grants := make(map[string]Role, len(pairs))
	for i, pair := range pairs {
		at := b.at.key("buckets").index(i)
		b.lines[at] = pair.Key.Range().Start.Line

		var bucket, role string
		if !evaluate(pair.Key, cty.String, &bucket) || !evaluate(pair.Value, cty.String, &role) {
			b.add(at, shape)
		} else if err := checkBucketName(bucket); err != nil {
			b.add(at, "bucket %v", err)
		} else if _, twice := grants[bucket]; twice {
			b.add(at, "bucket %q is granted twice; remove one", bucket)
		} else if roleNamed(role) == RoleNone {
			b.add(at, "the role in %q is %q; use one of reader, writer, admin", bucket, role)
		}
		grants[bucket] = roleNamed(role)
	}
	return grants
}

func decodeBucket(name string, b *block) Bucket {
	bucket := NewBucket(name)
	b.number("vbuckets", &bucket.VBuckets)
	b.size("memory", &bucket.Memory)
	if b.number("copies", &bucket.Copies); b.has("copies") && bucket.Copies == 0 {
		b.add(b.at.key("copies"), "copies is 0; use 1 to %d", MaxCopies)
	}
	b.flag("anonymous", &bucket.Anonymous)
	b.flag("durable", &bucket.Durable)
	b.flag("flush", &bucket.Flush)
	b.duration("max_ttl", &bucket.MaxTTL)
	b.duration("tombstone_age", &bucket.TombstoneAge)
	b.duration("sweep_interval", &bucket.SweepInterval)
	b.number("max_scopes", &bucket.MaxScopes)
	b.number("max_collections", &bucket.MaxCollections)
	b.named("scope", func(name string, b *block) {
		scope := Scope{Name: name}
		b.texts("collections", &scope.Collections)
		bucket.Scopes = append(bucket.Scopes, scope)
	})
	b.single("replica_of", func(b *block) { bucket.ReplicaOf = decodeSource(name, b) })
	return bucket
}

func decodeSource(bucket string, b *block) *Source {
	s := &Source{Bucket: bucket}
	b.text("address", &s.Address)
	b.text("bucket", &s.Bucket)
	b.text("user", &s.User)
	s.Password = decodePassword(b)
	b.flag("tls", &s.TLS)
	b.file("ca_file", &s.CAFile)
	return s
}
