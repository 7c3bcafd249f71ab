// Package version says which release this is.
package version

import (
	"runtime/debug"
	"strings"
)

// release is set by `make dist`, through the linker.
var release string

// String returns the release number, or else the version that Go recorded for the checkout.
func String() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(build.Main.Version, "v") {
		return build.Main.Version[1:]
	}
	return "0.0.0-unknown"
}
