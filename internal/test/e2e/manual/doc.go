// Package manual holds the README and the pages under docs to the product: their
// commands print what they show, and what they point to exists.
package manual
