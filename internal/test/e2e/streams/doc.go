// Package streams tests change streams and replicas from outside the daemon: with
// gocbcore, with packets spelled out, and with one daemon following another.
package streams
