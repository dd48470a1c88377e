package admin

import (
	_ "embed"
	"encoding/json"
	"net/http"
)

// description has every route under /v1. It is written by hand; tests hold it
// against the routes and against their answers.
//
//go:embed openapi.json
var description []byte

func describeAPI(c *call) error { return c.json(http.StatusOK, json.RawMessage(description)) }
