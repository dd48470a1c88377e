package config

import "strings"

// check applies the rules to a whole configuration.
func (c *Config) check(m *mistakes) {
	c.checkNetwork(m)
	if c.Log.Slow < 0 {
		m.add("/log/slow", `slow is %v; use a duration such as "500ms", or "0s" to log no command`, c.Log.Slow)
	}
	if c.Limits.Connections < 1 {
		m.add("/limits/connections", "connections is %d; allow at least 1", c.Limits.Connections)
	}
	c.checkCluster(m)
	c.checkUsers(m)
	c.checkBuckets(m)
}

func (c *Config) checkUsers(m *mistakes) {
	seen := map[string]place{}
	for i, u := range c.Users {
		at := root.key("user").index(i)
		if err := checkUserName(u.Name); err != nil {
			m.add(at.key("name"), "user %v", err)
		} else if first, twice := seen[u.Name]; twice {
			m.add(at.key("name"), "user %q is also on line %d; remove or rename one", u.Name, m.lineOf(first))
		}
		seen[u.Name] = at

		if u.Password == "" {
			m.add(at.key("password"), "this user has no password; set password, password_env or password_file")
		}
		if u.Role == RoleNone && len(u.Grants) == 0 && !m.blamed[at.key("buckets")] {
			m.add(at.key("role"), "this user has no rights; set role, or grant roles under buckets")
		}
	}
}

func (c *Config) checkBuckets(m *mistakes) {
	// Names become directories, and some file systems ignore case.
	seen := map[string]place{}
	var anonymous *Bucket
	for i, b := range c.Buckets {
		at := root.key("bucket").index(i)
		b.check(m, at)

		folded := strings.ToLower(b.Name)
		if first, twice := seen[folded]; twice {
			m.add(at.key("name"), "bucket %q is also on line %d; use names that differ in more than case", b.Name, m.lineOf(first))
		}
		seen[folded] = at

		if b.Anonymous && anonymous != nil {
			m.add(at.key("anonymous"), "buckets %q and %q are both anonymous; choose one", anonymous.Name, b.Name)
		} else if b.Anonymous {
			anonymous = &b
		}
	}
}
