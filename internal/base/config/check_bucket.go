package config

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	maxVBuckets = 1024
	minMemory   = 16 << 20

	// longestTTL is the most that the protocol's signed 32 bits of seconds hold.
	longestTTL = math.MaxInt32 * time.Second
)

// Validate applies the rules of a bucket block to a bucket from elsewhere, and
// reports every mistake, one to a line. The rules between buckets are the
// caller's: names differ in more than case, and at most one is anonymous.
func (b Bucket) Validate() error {
	m := newMistakes()
	b.check(m, root)
	return m.err("")
}

// Hazard returns what is allowed in a bucket and yet can go wrong, or nil.
func (b Bucket) Hazard() error {
	if b.VBuckets&(b.VBuckets-1) == 0 {
		return nil
	}
	return fmt.Errorf("the bucket %q has %d vbuckets, which is not a power of two: the Java and .NET SDKs then hash keys to other "+
		"vbuckets than other clients do, and neither finds what the other has stored", b.Name, b.VBuckets)
}

func (b Bucket) check(m *mistakes, at place) {
	if err := checkBucketName(b.Name); err != nil {
		m.add(at.key("name"), "bucket %v", err)
	}
	if b.VBuckets < 1 || b.VBuckets > maxVBuckets {
		m.add(at.key("vbuckets"), "vbuckets is %d; use 1 to %d", b.VBuckets, maxVBuckets)
	}
	if b.Copies < 0 || b.Copies > MaxCopies {
		m.add(at.key("copies"), "copies is %d; use 1 to %d", b.Copies, MaxCopies)
	}
	if err := checkMemory(b.Memory); err != nil {
		m.add(at.key("memory"), "%v", err)
	}
	if b.MaxTTL < 0 || b.MaxTTL > longestTTL || b.MaxTTL%time.Second != 0 {
		m.add(at.key("max_ttl"), "max_ttl is %v; use whole seconds up to %d, or 0 for no limit", b.MaxTTL, longestTTL/time.Second)
	}
	if b.TombstoneAge < 0 {
		m.add(at.key("tombstone_age"), "tombstone_age is %v; use 0 or more", b.TombstoneAge)
	}
	if b.SweepInterval <= 0 {
		m.add(at.key("sweep_interval"), "sweep_interval is %v; use more than 0", b.SweepInterval)
	}
	b.checkScopes(m, at)
	if b.ReplicaOf != nil {
		b.ReplicaOf.check(m, at.key("replica_of"), b.Name)
	}
}

func checkMemory(memory int64) error {
	if memory < minMemory {
		return fmt.Errorf("memory is %s; give at least %s", humanize.IBytes(uint64(max(memory, 0))), humanize.IBytes(minMemory))
	}
	return nil
}

func (b Bucket) checkScopes(m *mistakes, bucket place) {
	var scopes, collections int // beside the defaults
	seen := map[string]bool{}
	for i, s := range b.Scopes {
		at := bucket.key("scope").index(i)
		if err := CheckName(s.Name); err != nil {
			m.add(at.key("name"), "scope %v", err)
		} else if seen[s.Name] {
			m.add(at.key("name"), "scope %q appears twice; merge the two", s.Name)
		} else if s.Name != defaultName {
			scopes++
		}
		seen[s.Name] = true
		collections += s.checkCollections(m, at.key("collections"))
	}
	if b.MaxScopes < scopes {
		m.add(bucket.key("max_scopes"), "max_scopes is %d and the bucket declares %d; raise it", b.MaxScopes, scopes)
	}
	if b.MaxCollections < collections {
		m.add(bucket.key("max_collections"), "max_collections is %d and the bucket declares %d; raise it", b.MaxCollections, collections)
	}
}

// checkCollections returns how many collections count against the limit.
func (s Scope) checkCollections(m *mistakes, at place) (count int) {
	seen := map[string]bool{}
	for i, name := range s.Collections {
		switch err := CheckName(name); {
		case err != nil:
			m.add(at.index(i), "collection %v", err)
		case seen[name]:
			m.add(at.index(i), "collection %q appears twice in scope %q; remove one", name, s.Name)
		case name != defaultName || s.Name != defaultName:
			count++
		}
		seen[name] = true
	}
	return count
}

// checkSeeds checks one address, or several of a cluster that commas separate.
func checkSeeds(addresses string) error {
	seeds := strings.Split(addresses, ",")
	if strings.Contains(addresses, "@") { // a part of it may be a password, and must not be quoted
		seeds = []string{addresses}
	}
	for _, address := range seeds {
		address = strings.TrimSpace(address)
		if host, port, err := splitAddress(address); err != nil {
			return err
		} else if host == "" || port == 0 {
			return fmt.Errorf("%q cannot be dialled; give a host, and a port other than 0", address)
		}
	}
	return nil
}

func (s *Source) check(m *mistakes, at place, replica string) {
	if s.Address == "" {
		m.add(at.key("address"), `replica_of has no address; set it to the source's binary port, like "10.0.0.5:11210"`)
	} else if err := checkSeeds(s.Address); err != nil {
		m.add(at.key("address"), "address %v", err)
	}
	// The replica's own name has been checked, and one report is enough.
	if s.Bucket != replica {
		if err := checkBucketName(s.Bucket); err != nil {
			m.add(at.key("bucket"), "source bucket %v", err)
		}
	}
	if s.User != "" && s.Password == "" {
		m.add(at.key("password"), "replica_of has a user but no password; set password, password_env or password_file")
	}
	if s.User == "" && s.Password != "" {
		m.add(at.key("user"), "replica_of has a password but no user; set user")
	}
	if s.CAFile != "" && !s.TLS {
		m.add(at.key("ca_file"), "ca_file has no effect without TLS; set tls = true, or remove it")
	}
}
