//go:build !unix

package server

// lockURL leaves it to the operator to stop the server before a migration.
func lockURL(string, lockMode) (release func(), err error) { return func() {}, nil }
