// Package cli tests the settee command as a shell runs it, against the real daemon.
package cli
