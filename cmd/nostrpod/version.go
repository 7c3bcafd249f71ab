package main

import (
	"fmt"
	"runtime"

	"github.com/nostrpod/nostrpod/internal/base/version"
)

type versionCmd struct{}

func (versionCmd) Run(c *console) error {
	signatures := "Go"
	if fastSignatures {
		signatures = "libsecp256k1"
	}
	return c.print(fmt.Sprintf("nostrpod %s (%s, %s/%s, signatures by %s)", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH, signatures))
}
