// Package base groups what any other package may use.
//
//   - config: the configuration file
//   - metrics: counters and histograms
//   - version: the release's number
//   - textfile: text as people's editors save it
package base
