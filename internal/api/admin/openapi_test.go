package admin

import (
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"
)

func TestDescriptionIsValidAndHasEveryRoute(t *testing.T) {
	api, err := openapi3.NewLoader().LoadFromData(description)
	require.NoError(t, err)
	require.NoError(t, api.Validate(t.Context()))

	var described, served []string
	for path, item := range api.Paths.Map() {
		for method := range item.Operations() {
			described = append(described, method+" "+path)
		}
	}
	for _, pattern := range New(Options{}).door.patterns {
		if strings.Contains(pattern, "/v1/") {
			served = append(served, strings.Replace(pattern, "...}", "}", 1))
		}
	}
	slices.Sort(described)
	slices.Sort(served)
	require.Equal(t, served, described, "openapi.json must describe the routes that are served")
}
