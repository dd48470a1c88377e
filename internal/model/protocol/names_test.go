package protocol

import (
	"go/ast"
	"go/parser"
	"go/token"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryOpcodeHasAName(t *testing.T) {
	file, err := parser.ParseFile(token.NewFileSet(), "opcode.go", nil, 0)
	require.NoError(t, err)
	seen := 0
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.ValueSpec); ok && strings.HasPrefix(spec.Names[0].Name, "Op") {
			n, err := strconv.ParseUint(spec.Values[0].(*ast.BasicLit).Value, 0, 8)
			require.NoError(t, err)
			require.NotEmpty(t, commandNames[n], spec.Names[0].Name)
			seen++
		}
	}
	require.NotZero(t, seen)
	require.Equal(t, "flush", OpFlush.Name())
	require.Equal(t, "0x77", Opcode(0x77).Name())
}
