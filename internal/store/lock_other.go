//go:build !unix

package store

// lockFile does nothing on this system, so the operator must keep processes apart.
func lockFile(string, Mode) (release func(), err error) { return func() {}, nil }
