package collections

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// object is a JSON object read key by key: encoding/json's own matching of
// struct fields ignores case, and takes null for any type.
type object map[string]json.RawMessage

func parseObject(b []byte) (object, error) {
	var o object
	if err := json.Unmarshal(b, &o); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("invalid JSON at byte %d: %w", syntax.Offset, err)
		}
	}
	if o == nil {
		return nil, errors.New("it must be a JSON object")
	}
	return o, nil
}

// optional reads the key into v if it is there. want names v's type to the user.
func optional[T any](o object, key, want string, v *T) error {
	if raw, ok := o[key]; ok && (string(raw) == "null" || json.Unmarshal(raw, v) != nil) {
		return fmt.Errorf("%q must be %s", key, want)
	}
	return nil
}

func required[T any](o object, key, want string, v *T) error {
	if _, ok := o[key]; !ok {
		return fmt.Errorf("%q is missing", key)
	}
	return optional(o, key, want, v)
}

// ParseHex reads an ID or a uid as manifests spell it: hex digits without 0x.
func ParseHex[T ~uint32 | ~uint64](s string) (T, error) {
	digits := len(strconv.FormatUint(uint64(^T(0)), 16))
	n, err := strconv.ParseUint(s, 16, 64)
	if err != nil || len(s) > digits {
		return 0, fmt.Errorf("%q is not 1 to %d hex digits without a 0x prefix", s, digits)
	}
	return T(n), nil
}

func requiredHex[T ~uint32 | ~uint64](o object, key string, v *T) error {
	var s string
	err := required(o, key, "a string of hex digits", &s)
	if err != nil {
		return err
	}
	if *v, err = ParseHex[T](s); err != nil {
		return fmt.Errorf("%q: %w", key, err)
	}
	return nil
}

// Parse reads and validates a manifest. Whether it may follow the current one
// is for [Plan] to say.
func Parse(b []byte) (*Manifest, error) {
	m, err := parse(b)
	if err == nil {
		err = m.validate()
	}
	if err != nil {
		return nil, protocol.Invalidf("invalid manifest: %v", err)
	}
	return m, nil
}

func parse(b []byte) (*Manifest, error) {
	top, err := parseObject(b)
	if err != nil {
		return nil, err
	}
	var (
		uid         document.ManifestUID
		entries     []object
		scopes      []Scope
		collections []*Collection
	)
	if err := cmp.Or(requiredHex(top, "uid", &uid), required(top, "scopes", "an array of objects", &entries)); err != nil {
		return nil, err
	}
	for i, entry := range entries {
		var s Scope
		var members []object
		if err := cmp.Or(
			required(entry, "name", "a string", &s.Name),
			requiredHex(entry, "uid", &s.ID),
			optional(entry, "collections", "an array of objects", &members),
		); err != nil {
			return nil, fmt.Errorf("scopes[%d]: %w", i, err)
		}
		scopes = append(scopes, s)
		for j, member := range members {
			c, err := parseCollection(member, s.ID)
			if err != nil {
				return nil, fmt.Errorf("scopes[%d].collections[%d]: %w", i, j, err)
			}
			collections = append(collections, c)
		}
	}
	return build(uid, HighestIDs{}, scopes, collections), nil
}

func parseCollection(o object, scope document.ScopeID) (*Collection, error) {
	c := &Collection{Scope: scope}
	if err := cmp.Or(
		required(o, "name", "a string", &c.Name),
		requiredHex(o, "uid", &c.ID),
		optional(o, "history", "true or false", &c.History),
		optional(o, "metered", "true or false", &c.Metered),
	); err != nil {
		return nil, err
	}
	if _, ok := o["flush_uid"]; ok {
		if err := requiredHex(o, "flush_uid", &c.FlushUID); err != nil {
			return nil, err
		}
	}
	for _, key := range []string{"maxTTL", "max_ttl"} {
		if _, ok := o[key]; !ok {
			continue
		}
		ttl := TTL{Set: true}
		if optional(o, key, "", &ttl.Seconds) != nil || ttl.Seconds > math.MaxInt32 {
			return nil, fmt.Errorf("%q must be a whole number from 0 to %d", key, math.MaxInt32)
		}
		if c.MaxTTL.Set && c.MaxTTL != ttl {
			return nil, errors.New(`"maxTTL" and "max_ttl" disagree`)
		}
		c.MaxTTL = ttl
	}
	return c, nil
}

// validate checks the rules that hold for any manifest, taken alone.
func (m *Manifest) validate() error {
	if !m.hasScope(document.DefaultScope) {
		return errors.New(`the scope "_default" with uid "0" is missing`)
	}
	names := make(map[string]bool, len(m.scopes))
	for i, s := range m.scopes {
		if err := checkEntry("scope", s.Name, uint32(s.ID)); err != nil {
			return err
		}
		if i > 0 && m.scopes[i-1].ID == s.ID {
			return fmt.Errorf("two scopes have the uid %q", s.ID)
		}
		if names[s.Name] {
			return fmt.Errorf("two scopes are named %q", s.Name)
		}
		names[s.Name] = true
	}
	for i, c := range m.collections {
		scope, _ := m.Scope(c.Scope)
		if err := checkCollection(c, scope); err != nil {
			return err
		}
		switch {
		case i > 0 && m.collections[i-1].ID == c.ID:
			return fmt.Errorf("two collections have the uid %q", c.ID)
		case i > 0 && compareNames(m.byName[i-1], m.byName[i]) == 0:
			return fmt.Errorf("two collections are named %q", m.Path(m.byName[i]))
		case c.FlushUID > m.UID:
			return fmt.Errorf("the flush_uid %q of %q is above the manifest's uid", c.FlushUID, m.Path(c))
		}
	}
	if m.UID == 0 && len(Diff(Initial(), m)) > 0 {
		return errors.New(`a manifest with uid "0" can hold only the default scope and collection`)
	}
	return nil
}

func checkCollection(c *Collection, scope Scope) error {
	switch {
	case c.ID == document.DefaultCollection && scope.ID != document.DefaultScope:
		return errors.New(`the collection with uid "0" must be in the default scope`)
	case isSystem(scope.Name) && !isSystem(c.Name):
		return fmt.Errorf("%q is in the system scope %q, so its name must start with _", c.Name, scope.Name)
	}
	return checkEntry("collection", c.Name, uint32(c.ID))
}

func checkEntry(kind, name string, id uint32) error {
	switch {
	case id == 0 && name != DefaultName:
		return fmt.Errorf(`the %s with uid "0" must be named %q, not %q`, kind, DefaultName, name)
	case id != 0 && name == DefaultName:
		return fmt.Errorf(`the %s named %q must have the uid "0"`, kind, DefaultName)
	case id != 0 && id < document.FirstUserID:
		return fmt.Errorf(`the %s %q has the uid "%x", but 1 to 7 are reserved`, kind, name, id)
	}
	return checkName(kind, name)
}

// MarshalJSON returns the manifest in the form that [Parse] reads.
func (m *Manifest) MarshalJSON() ([]byte, error) {
	type collection struct {
		Name     string            `json:"name"`
		UID      string            `json:"uid"`
		MaxTTL   *document.Seconds `json:"maxTTL,omitempty"`
		History  bool              `json:"history,omitempty"`
		Metered  bool              `json:"metered,omitempty"`
		FlushUID string            `json:"flush_uid,omitempty"`
	}
	type scope struct {
		Name        string       `json:"name"`
		UID         string       `json:"uid"`
		Collections []collection `json:"collections"`
	}
	members := make(map[document.ScopeID][]collection, len(m.scopes))
	for _, c := range m.collections {
		entry := collection{Name: c.Name, UID: c.ID.String(), History: c.History, Metered: c.Metered}
		if c.MaxTTL.Set {
			entry.MaxTTL = &c.MaxTTL.Seconds
		}
		if c.FlushUID != 0 {
			entry.FlushUID = c.FlushUID.String()
		}
		members[c.Scope] = append(members[c.Scope], entry)
	}
	var scopes []scope
	for _, s := range m.scopes {
		scopes = append(scopes, scope{s.Name, s.ID.String(), append([]collection{}, members[s.ID]...)})
	}
	return json.Marshal(struct {
		UID    string  `json:"uid"`
		Scopes []scope `json:"scopes"`
	}{m.UID.String(), scopes})
}
