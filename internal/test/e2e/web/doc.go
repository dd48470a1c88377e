// Package web tests the routes that scripts call: documents, error codes, profiles
// and the description of them all.
package web
