//go:build !linux

package main

import (
	"errors"
	"os"
)

func uncache(*os.File) error {
	panic(failure{errors.New("only Linux can drop a file from the page cache")})
}
