// Package container runs the commands and the environments of packaging/Dockerfile and
// packaging/compose.yaml as plain processes on loopback. It builds no image.
package container
