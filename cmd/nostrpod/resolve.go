package main

import (
	"context"
	"fmt"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/client"
)

type resolveCmd struct {
	Key didresolver.Key `arg:"" help:"A public key: hex, npub or did:nostr."`
	serverFlags
	Links   bool `xor:"what" help:"Explain the key's links to WebIDs instead."`
	Offline bool `xor:"what" help:"Print the minimal document without contacting any server."`
	JSON    bool `name:"json" help:"Print --links as JSON."`
}

func (cmd *resolveCmd) Run(ctx context.Context, c *console) error {
	if cmd.Offline {
		return c.printJSON(didresolver.NewDocument(cmd.Key))
	}
	if !cmd.Links {
		document, err := client.Resolve(ctx, cmd.Server, cmd.Key)
		if err != nil {
			return err
		}
		return c.printJSON(document)
	}
	report, err := client.Links(ctx, cmd.Server, cmd.Key, "")
	if err != nil {
		return err
	}
	if cmd.JSON {
		return c.printJSON(report)
	}
	return printLinks(c, report)
}

func printLinks(c *console, report bridge.Report) error {
	var lines []string
	for _, link := range report.Links {
		if link.Holds {
			lines = append(lines, fmt.Sprintf("holds   %s (%s)", link.WebID, link.Proof))
			continue
		}
		state := "broken"
		if link.Unchecked {
			state = "unknown"
		}
		lines = append(lines, fmt.Sprintf("%-7s %s", state, link.WebID), fmt.Sprintf("        %s: %s", link.Failed, link.Reason), "        "+link.Mend)
	}
	if report.Mend != "" {
		lines = append(lines, report.Mend)
	}
	for _, line := range lines {
		if err := c.print(client.Printable(line)); err != nil {
			return err
		}
	}
	return nil
}
