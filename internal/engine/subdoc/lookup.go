package subdoc

import "github.com/settee/settee/internal/model/protocol"

// Get returns the value at path, which points into doc. The status alone answers
// whether the path exists.
func Get(doc, path []byte) ([]byte, protocol.Status) {
	c, status := find(doc, path)
	if status != protocol.StatusOK {
		return nil, status
	}
	return c.text()
}

// Count returns the number of members or elements of the container at path.
func Count(doc, path []byte) (int, protocol.Status) {
	c, status := find(doc, path)
	if status == protocol.StatusOK {
		status = c.enter(c.kind() == '{')
	}
	if status == protocol.StatusOK {
		status = c.skipAll()
	}
	if status != protocol.StatusOK {
		return 0, status
	}
	return c.index, protocol.StatusOK
}

func find(doc, path []byte) (cursor, protocol.Status) {
	var room [maxDepth]step
	c := rootOf(doc)
	steps, status := parsePath(room[:0], path)
	if status == protocol.StatusOK {
		_, status = c.follow(steps)
	}
	if status == protocol.StatusOK && c.done {
		status = protocol.StatusPathNotFound
	}
	return c, status
}
