package main

import (
	"fmt"
	"net"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/server/config"
)

type configCmd struct{ config.Serve }

func (cmd *configCmd) Run(parsed *kong.Context, c *console) error {
	address, err := net.ResolveTCPAddr("tcp", cmd.Listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	cmd.ApplyBoundDefaults(address.AddrPort())
	text, err := config.Print(parsed.Selected().Flags)
	if err == nil {
		_, err = fmt.Fprint(c.out, text)
	}
	return err
}
