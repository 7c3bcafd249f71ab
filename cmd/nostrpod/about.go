package main

import (
	"fmt"
	"net"
	"runtime"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/base/version"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

type versionCmd struct{}

func (versionCmd) Run(c *console) error {
	signatures := "Go"
	if fastSignatures {
		signatures = "libsecp256k1"
	}
	return c.print(fmt.Sprintf("nostrpod %s (%s, %s/%s, signatures by %s)", version.String(), runtime.Version(), runtime.GOOS, runtime.GOARCH, signatures))
}

type configCmd struct{ config.Serve }

func (cmd *configCmd) Run(parsed *kong.Context, c *console) error {
	address, err := net.ResolveTCPAddr("tcp", cmd.Listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	cmd.Settle(address.AddrPort())
	text, err := config.Print(parsed.Selected().Flags)
	if err == nil {
		_, err = fmt.Fprint(c.out, text)
	}
	return err
}
