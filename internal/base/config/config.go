// Package config reads the daemon's HCL configuration into plain, validated values.
package config

import "time"

// Config is a whole configuration, with defaults filled in.
type Config struct {
	DataDir   string
	Listen    Listen
	Advertise Advertise
	TLS       *TLS     // nil when TLS is off
	Cluster   *Cluster // nil for a single node
	Log       Log
	Limits    Limits
	Users     []User
	Buckets   []Bucket

	// AwaitSetup lets anybody name the first admin, while there has been no user.
	AwaitSetup bool
}

// Listen holds the addresses that the daemon binds. Port 0 picks a free port.
type Listen struct {
	KV      string
	HTTP    string
	KVTLS   string // empty when TLS is off
	HTTPTLS string // empty when TLS is off

	// AllowAnonymous permits an anonymous bucket on an address beyond loopback.
	AllowAnonymous bool
}

// Advertise is what clients are told to dial. A zero field means the host that
// the client connected to, or the port that is bound.
type Advertise struct {
	Host        string
	KVPort      int
	HTTPPort    int
	KVTLSPort   int
	HTTPTLSPort int
}

// TLS names the PEM files that the TLS listeners present.
type TLS struct {
	CertFile string
	KeyFile  string
}

// Log chooses how much is logged, and in which form.
type Log struct {
	Level string // trace, debug, info, warn or error
	JSON  bool
	Slow  time.Duration // a command that takes longer is logged; 0 logs none
}

// Limits are the node-wide bounds that an operator may move.
type Limits struct {
	Connections int   // open connections on the binary ports
	MinFreeDisk int64 // bytes; with less, writes that add data are refused
}

// Role is what a user may do in a bucket. Each role includes those before it.
type Role int

// The roles, weakest first.
const (
	RoleNone Role = iota
	RoleReader
	RoleWriter
	RoleAdmin
)

// Secret is a password. It prints as a mask, so that it cannot reach a log.
type Secret string

// User is one login.
type User struct {
	Name     string
	Password Secret
	Role     Role            // in every bucket that Grants does not name
	Grants   map[string]Role // by bucket name
	Permits  []Permit        // only a user who was made at run time has any
}

// Bucket describes one bucket.
type Bucket struct {
	Name     string
	VBuckets int
	Memory   int64 // bytes
	// Copies is how many of a cluster's nodes hold the bucket. Zero is [DefaultCopies],
	// or every node if there are fewer.
	Copies    int
	Anonymous bool // connections that do not log in use this bucket
	Durable   bool // every write waits for fsync
	Flush     bool // clients may empty the bucket

	MaxTTL        time.Duration // whole seconds; 0 is no limit
	TombstoneAge  time.Duration // tombstones older than this are purged
	SweepInterval time.Duration // how often the compactor looks for work

	MaxScopes      int
	MaxCollections int

	Scopes    []Scope
	ReplicaOf *Source // nil unless the bucket follows another daemon
}

// Scope is created at start if it is missing, and so are its collections.
type Scope struct {
	Name        string
	Collections []string
}

// Source is the daemon that a replica bucket follows.
type Source struct {
	Address  string
	Bucket   string // the replica's own name unless set
	User     string
	Password Secret
	TLS      bool
	CAFile   string // empty for the system's roots
}
