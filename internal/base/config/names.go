package config

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

const (
	maxBucketNameBytes = 100
	maxNameBytes       = 251
	maxUserNameBytes   = 128

	// defaultName is the scope, and the collection in it, that a bucket is born with.
	defaultName = "_default"
)

// CheckName says why name cannot name a scope or a collection, or returns nil.
// Names that start with an underscore are the system's, and only they may hold $.
func CheckName(name string) error {
	if err := checkSpelling(name, maxNameBytes, "_-%$"); err != nil {
		return err
	}
	switch {
	case name[0] == '%' || name[0] == '$':
		return fmt.Errorf("name %q starts with %q; start it with a letter or a digit", name, name[0])
	case name[0] != '_' && strings.Contains(name, "$"):
		return fmt.Errorf("name %q holds '$'; only names that start with '_' may", name)
	}
	return nil
}

// checkBucketName keeps names safe as directories: no separator, "." or "..".
func checkBucketName(name string) error {
	if err := checkSpelling(name, maxBucketNameBytes, "._%-"); err != nil {
		return err
	}
	if name[0] == '.' {
		return fmt.Errorf("name %q starts with '.'; start it with a letter or a digit", name)
	}
	return nil
}

func checkSpelling(name string, maxBytes int, punctuation string) error {
	if err := checkLength(name, maxBytes); err != nil {
		return err
	}
	for _, r := range name {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		if !alphanumeric && !strings.ContainsRune(punctuation, r) {
			return fmt.Errorf("name %q holds %q; use only A-Z, a-z, 0-9 and %s", name, r, punctuation)
		}
	}
	return nil
}

// checkUserName refuses what some way of logging in cannot carry: HTTP Basic
// ends the name at a colon, and SASL PLAIN at a zero byte.
func checkUserName(name string) error {
	if strings.Contains(name, ":") || strings.ContainsFunc(name, unicode.IsControl) {
		return errors.New("name holds a colon or a control character, which a login cannot carry; remove it")
	}
	return checkLength(name, maxUserNameBytes)
}

func checkLength(name string, maxBytes int) error {
	if name == "" || len(name) > maxBytes {
		return fmt.Errorf("name is %d bytes long; use 1 to %d", len(name), maxBytes)
	}
	return nil
}
