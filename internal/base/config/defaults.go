package config

import (
	_ "embed"
	"time"
)

// defaultHCL is a copy of the top-level config.hcl, which embed cannot reach.
//
//go:embed default.hcl
var defaultHCL []byte

// The ports that Couchbase's SDKs try for couchbases://.
const (
	defaultKVTLSPort   = "11207"
	defaultHTTPTLSPort = "18091"
)

// Default returns the configuration of the shipped config.hcl.
func Default() *Config {
	c, err := Parse(defaultHCL, "default.hcl")
	if err != nil {
		panic(err)
	}
	return c
}

// newConfig returns what an empty file means.
func newConfig() *Config {
	return &Config{
		DataDir: "data",
		Listen:  Listen{KV: "127.0.0.1:11210", HTTP: "127.0.0.1:8091"},
		Log:     Log{Level: "info", Slow: 500 * time.Millisecond},
		Limits:  Limits{Connections: 20000, MinFreeDisk: 256 << 20},
	}
}

// NewBucket returns a bucket with every setting at its default.
func NewBucket(name string) Bucket {
	return Bucket{
		Name:           name,
		VBuckets:       64,
		Memory:         512 << 20,
		Flush:          true,
		TombstoneAge:   72 * time.Hour,
		SweepInterval:  5 * time.Second,
		MaxScopes:      1000,
		MaxCollections: 10000,
	}
}
