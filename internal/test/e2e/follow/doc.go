// Package follow tests that each kind of client follows a cluster of real processes
// through failovers and handovers, with no setting of its own for that.
package follow
