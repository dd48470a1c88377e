// Package messages defines the messages between settee's actors. It has no
// state and does no work: an actor is handed the addresses that it may send to.
//
// A request is a verb and a fact is in the past tense. A message that embeds an
// actorkit.Reply is always answered. A sent message belongs to its receiver.
//
// The types here are made of the daemon's internal ones, so no other program
// can use them. The package for programs is client.
package messages
