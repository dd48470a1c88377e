package txn

// longestList returns about how many elements the longest array has that is a
// field of the JSON object b. It allocates nothing, whereas decoding takes a
// hundred bytes or more for an element that can be spelled in three.
func longestList(b []byte) (longest int) {
	depth, count, quoted := 0, 0, false
	for i := 0; i < len(b); i++ {
		switch c := b[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			if depth++; depth == 2 {
				count = 1
			}
		case c == '}' || c == ']':
			depth--
		case c == ',' && depth == 2:
			count++
			longest = max(longest, count)
		}
	}
	return longest
}
