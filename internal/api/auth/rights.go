package auth

import "github.com/settee/settee/internal/base/config"

// RightsIn returns what the user may do throughout a place.
func (id *Identity) RightsIn(place config.Place) config.Rights {
	if a := id.account(); a != nil {
		return a.user.RightsIn(place)
	}
	return 0
}

// RightsWithin returns what the user may do in at least a part of a place.
func (id *Identity) RightsWithin(place config.Place) config.Rights {
	if a := id.account(); a != nil {
		return a.user.RightsWithin(place)
	}
	return 0
}

// Knows reports whether the user has any right in the bucket.
func (id *Identity) Knows(bucket string) bool {
	return id.RightsWithin(config.Place{Bucket: bucket}) != 0
}

// FullAdmin reports whether the user is an admin of the node and of every bucket.
func (id *Identity) FullAdmin() bool {
	a := id.account()
	return a != nil && a.user.FullAdmin()
}
