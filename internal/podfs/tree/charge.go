package tree

import "github.com/nostrpod/nostrpod/internal/podfs/resource"

// With is usage once a resource of that size has been added.
func With(usage resource.Usage, path resource.Path, size int64) resource.Usage {
	charge(&usage, path, cost(path, size))
	return usage
}

// Resized is usage once a resource has grown by that many bytes.
func Resized(usage resource.Usage, path resource.Path, growth int64) resource.Usage {
	charge(&usage, path, growth)
	return usage
}
