// Package monitoring tests what an operator sees over HTTP: metrics, health,
// status and pages of documents.
package monitoring
