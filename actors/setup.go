package actors

import (
	"bytes"
	"context"

	"github.com/settee/settee/internal/engine/actorkit"
)

// SetupFile is where a single node keeps what is set up while it runs.
type SetupFile struct{ node *Node }

// SetupFile returns the node's.
func (n *Node) SetupFile() SetupFile { return SetupFile{n} }

// Load returns the stored value, or nil.
func (f SetupFile) Load(context.Context) ([]byte, error) {
	f.node.mu.Lock() // or it could return a value that is not yet synced
	defer f.node.mu.Unlock()
	return f.node.dir.Setup()
}

// Swap stores next if the value is still old, and reports whether it did.
func (f SetupFile) Swap(_ context.Context, old, next []byte) (bool, error) {
	n := f.node
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return false, actorkit.ErrStopped
	}
	if stored, err := n.dir.Setup(); err != nil || !bytes.Equal(stored, old) {
		return false, err
	}
	return true, n.dir.SetSetup(next)
}
