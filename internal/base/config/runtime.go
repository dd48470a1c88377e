package config

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// The rules of the file, for values that arrive while the daemon runs.

// CheckUserName says why name cannot name a user, or returns nil.
func CheckUserName(name string) error {
	if !utf8.ValidString(name) {
		return errors.New("name is not UTF-8")
	}
	return checkUserName(name)
}

// CheckBucketName says why name cannot name a bucket, or returns nil.
func CheckBucketName(name string) error { return checkBucketName(name) }

// CheckHost says why clients cannot be told to dial host, or returns nil.
func CheckHost(host string) error {
	const longest = 253
	if len(host) > longest || !isHost(host) {
		return errors.New("it is not a host name or an IP address; leave out any scheme, port or brackets")
	}
	return nil
}

// CheckPassword says why a user of this daemon cannot have the password, or returns nil.
func (c *Config) CheckPassword(password Secret) error {
	const longest = 1024
	if password == "" || len(password) > longest {
		return fmt.Errorf("a password has 1 to %d bytes", longest)
	}
	if exposed := c.exposed(); exposed != "" && password == samplePassword {
		return fmt.Errorf("this is the sample password, and %s is beyond loopback; choose another password", exposed)
	}
	return nil
}

// ParseRole returns the role that the configuration spells so.
func ParseRole(name string) (Role, error) {
	if role := roleNamed(name); role != RoleNone {
		return role, nil
	}
	return RoleNone, fmt.Errorf("the role is %q; use one of reader, writer, admin", name)
}

// ParseSize reads a number of bytes. Its error reads on from the name of the setting.
func ParseSize(text string) (int64, error) {
	// humanize drops commas, and would read "1,5GiB" as fifteen.
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 || strings.Contains(text, ",") {
		return 0, fmt.Errorf(`is %q, which is not a size; write it like "512MiB" or "1.5GiB"`, text)
	}
	return int64(n), nil
}
