// Package model runs all of the daemon's features together, at random, and holds
// whatever a client can see of them against a plain model.
//
// A seed draws the settings and then a series of steps from the table in
// steps_test.go. One goroutine takes the steps, so the model is always exact; the
// daemons' own work, and the transactions, streams and replicas that a step leaves
// open, go on beside the later ones. Each round of steps ends in an audit.
//
//	model, docs           what the bucket holds, and has held
//	commands              what each document command does to a document
//	site, line, consumer  the daemons, the network between them, a stream's reader
//	step_*                one family of steps each
//	check_*               one kind of check each
//
// A new feature joins with a file of steps and their rows in the table. A step
// records in the model what was acknowledged, and every check then covers it.
package model
