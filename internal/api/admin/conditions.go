package admin

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/settee/settee/internal/model/document"
	"github.com/settee/settee/internal/model/protocol"
)

// conditions are a request's If-Match and If-None-Match, as RFC 9110 has them.
type conditions struct{ match, noneMatch versions }

// versions are those that one of the headers lists.
type versions struct {
	given, every bool
	tags         []string
}

// errCondition is in the chain of every condition that does not hold.
var errCondition = errors.New("the condition does not hold")

func entityTag(cas document.CAS) string { return fmt.Sprintf(`"%d"`, cas) }

var (
	oneTag  = regexp.MustCompile(`(W/)?"[^"\s]*"`)
	tagList = regexp.MustCompile(`^[ \t,]*(` + oneTag.String() + `[ \t]*(,[ \t,]*|$))+$`)
)

// conditionsOf refuses a header that it cannot read. To ignore one that a shell has
// emptied, or stripped of its quotes, would overwrite what it was meant to protect.
func conditionsOf(h http.Header) (c conditions, err error) {
	for name, v := range map[string]*versions{"If-Match": &c.match, "If-None-Match": &c.noneMatch} {
		text := strings.Join(h.Values(name), ",")
		v.given, v.every, v.tags = len(h.Values(name)) > 0, text == "*", oneTag.FindAllString(text, -1)
		if v.given && !v.every && !tagList.MatchString(text) {
			return c, protocol.Invalidf(`%s is %q; it must be * or an ETag with its quotes, such as "17"`, name, text)
		}
	}
	return c, nil
}

func (c conditions) conditional() bool { return c.match.given || c.noneMatch.given }

// namesVersions reports whether more matters than that the document exists.
func (c conditions) namesVersions() bool { return len(c.match.tags)+len(c.noneMatch.tags) > 0 }

// has compares strongly, unless given the prefix of weak tags. Every version of a
// locked document shows the same CAS, so no tag names one.
func (v versions) has(cas document.CAS, weak string) bool {
	tag := entityTag(cas)
	return v.every || cas != document.LockedCAS && (slices.Contains(v.tags, tag) || slices.Contains(v.tags, weak+tag))
}

// checkMatch takes zero for a document that is missing.
func (c conditions) checkMatch(cas document.CAS) error {
	switch {
	case !c.match.given:
		return nil
	case cas == 0:
		return protocol.CodeNotFound.Mark(fmt.Errorf("%w: If-Match needs a document, and there is none", errCondition))
	case !c.match.has(cas, ""):
		return protocol.CodeCASMismatch.Mark(fmt.Errorf("%w: the document is no longer the version in If-Match", errCondition))
	}
	return nil
}

func (c conditions) checkNoneMatch(cas document.CAS) error {
	if c.noneMatch.has(cas, "W/") {
		return protocol.CodeExists.Mark(fmt.Errorf("%w: the document exists, as a version that If-None-Match rules out", errCondition))
	}
	return nil
}
