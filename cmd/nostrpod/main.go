// Command nostrpod is a Nostr relay, a did:nostr resolver and a Solid pod host,
// and a client for all three.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/server/config"
)

// Exit codes.
const (
	exitFailed = 1
	exitUsage  = 2
)

type commandLine struct {
	HelpAll helpAllFlag `help:"Show help with every flag."`
	config.File

	Serve    serveCmd    `cmd:"" group:"For operators" help:"Run the relay, the resolver and the pod host."`
	Accounts accountsCmd `cmd:"" group:"For operators" help:"Manage accounts, quotas and bans. Works while the server runs."`
	Invites  invitesCmd  `cmd:"" group:"For operators" help:"Manage invites. Works while the server runs."`
	Events   eventsCmd   `cmd:"" group:"For operators" help:"Import, export and sync the relay's events."`
	Import   importCmd   `cmd:"" group:"For operators" help:"Make an account from an archive, or from another Solid server's pod folder. Works while the server runs."`
	Migrate  migrateCmd  `cmd:"" group:"For operators" help:"Move the data to another URL or store, or add keys to profiles."`
	Issuer   issuerCmd   `cmd:"" group:"For operators" help:"Manage the keys that sign apps' tokens."`

	Backup   backupCmd  `cmd:"" group:"For operators" help:"Write a consistent snapshot of the data to a tar file. Works while the server runs."`
	Restore  restoreCmd `cmd:"" group:"For operators" help:"Unpack a backup into an empty data folder, and check it."`
	Check    checkCmd   `cmd:"" group:"For operators" help:"Look for damage in the data. Works while the server runs."`
	Settings configCmd  `cmd:"" group:"For operators" name:"config" setting:"" help:"Print the settings that serve would use, with secrets hidden."`

	Version    versionCmd    `cmd:"" help:"Print the version."`
	Completion completionCmd `cmd:"" help:"Print a shell's completion script."`
	Complete   completeCmd   `cmd:"" hidden:""`

	Keygen  keygenCmd  `cmd:"" group:"For users" help:"Make a Nostr key."`
	Signup  signupCmd  `cmd:"" group:"For users" help:"Make a pod for a key, and name its WebID in the key's Nostr profile."`
	Link    linkCmd    `cmd:"" group:"For users" help:"Link a key and a WebID that you already have, in both directions."`
	Keys    keysCmd    `cmd:"" group:"For users" help:"List, add and revoke the keys in your profile."`
	Apps    appsCmd    `cmd:"" group:"For users" help:"List and remove apps, and make credentials for scripts."`
	Export  exportCmd  `cmd:"" group:"For users" help:"Save your pod and your Nostr events in one archive."`
	Fetch   fetchCmd   `cmd:"" group:"For users" help:"Send a signed HTTP request."`
	Resolve resolveCmd `cmd:"" group:"For users" help:"Print a key's DID document, or explain its links."`
	Doctor  doctorCmd  `cmd:"" group:"For users" help:"Explain why an identity, a token or a server does not work, and how to fix it."`
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	os.Exit(run(ctx, os.Args[1:], &console{in: os.Stdin, out: os.Stdout, err: os.Stderr}))
}

func run(ctx context.Context, args []string, c *console) int {
	var cli commandLine
	parser := kong.Must(&cli, kong.Name("nostrpod"), kong.Writers(c.out, c.err), kong.BindFor(ctx), kong.Bind(c),
		kong.Description("A Nostr relay, a did:nostr resolver and a Solid pod host. One Nostr key is the login to all three."),
		kong.Help(printHelp), kong.ConfigureHelp(kong.HelpOptions{Compact: true, FlagsLast: true}))
	if len(args) == 0 {
		args = []string{"--help"}
	}
	parsed, err := config.Parse(parser, &cli.File, args)
	if err != nil {
		c.printError(err)
		if _, isSyntaxError := errors.AsType[*kong.ParseError](err); isSyntaxError {
			c.say("hint: add --help to see the commands and their flags")
		}
		return exitUsage
	}
	if err := parsed.Run(); err != nil {
		c.printError(err)
		return exitFailed
	}
	return 0
}

// printError prints each line of an error with a prefix. A refusal's text already ends
// with the flag that can change the outcome.
func (c *console) printError(err error) {
	for line := range strings.SplitSeq(hideSecrets(err.Error()), "\n") {
		c.say("error: %s", line)
	}
}
