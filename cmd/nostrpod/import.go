package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/schollz/progressbar/v3"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

type importCmd struct {
	Source     string        `arg:"" help:"An archive, or - for standard input; or a pod's folder from Community Solid Server or javascript-solid-server."`
	Name       podfs.Name    `placeholder:"NAME" help:"The new pod's name; by default the one it had."`
	From       string        `placeholder:"URL" help:"The old URL of the pod, if it cannot be worked out from the files in a folder."`
	Key        []string      `sep:"none" placeholder:"KEY" help:"A public key to list in the profile: npub, hex, did:key or JWK."`
	Email      string        `placeholder:"ADDRESS" help:"Give the account a password, which comes from NOSTRPOD_PASSWORD or a prompt."`
	Quota      bytesize.Size `placeholder:"SIZE" help:"A quota for this pod, instead of the server's."`
	KeepIssuer bool          `help:"Keep the old host as an identity provider that can sign the owner in."`
	ReuseName  bool          `help:"Allow the name of a deleted pod. The new owner then takes over its WebID."`
	DryRun     bool          `help:"Run every check, but store nothing."`
	JSON       bool          `name:"json" help:"Print the outcome as JSON."`
	config.Storage
}

func (cmd *importCmd) Run(ctx context.Context, c *console) error {
	options, err := cmd.importOptions(ctx, c)
	if err != nil {
		return err
	}
	source, closeInput, err := cmd.open(ctx, c)
	if err != nil {
		return fmt.Errorf("%s: %w", cmd.Source, err)
	}
	defer closeInput()
	defer source.Close()
	return withMoving(ctx, cmd.Storage, func(s *moving.Service) error {
		total := source.Manifest().Bytes
		if total <= 0 {
			total = unknownTotal
		}
		bar := c.startProgress("importing", total, inBytes)
		options.Progress = func(bytes int) { bar.draw(func(b *progressbar.ProgressBar) error { return b.Add(bytes) }) }
		report, err := s.Import(ctx, source, options)
		if bar.end(); err != nil {
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			return fmt.Errorf("no account or pod was made: %s", client.Printable(err.Error()))
		}
		if cmd.JSON {
			return c.printJSON(report)
		}
		c.say("%s %s from %s to %s; %d rewritten", dryRunVerb(cmd.DryRun, "import", "imported"), report.Counts, client.Printable(report.From), report.Pod, report.Rewritten)
		c.sayNotes(report.Notes)
		return c.print(report.WebID)
	})
}

// dryRunVerb returns "would" and the verb for a dry run, and otherwise its past tense.
func dryRunVerb(dryRun bool, verb, done string) string {
	if dryRun {
		return "would " + verb
	}
	return done
}

func (c *console) sayNotes(notes moving.Notes) {
	for _, note := range notes {
		c.say("note: %s", client.Printable(note))
	}
}

func (cmd *importCmd) importOptions(ctx context.Context, c *console) (options moving.ImportOptions, err error) {
	options = moving.ImportOptions{
		Name: cmd.Name, KeepIssuer: cmd.KeepIssuer, Email: cmd.Email,
		DraftOptions: podfs.DraftOptions{Quota: int64(cmd.Quota), ReuseName: cmd.ReuseName, DryRun: cmd.DryRun},
	}
	for _, text := range cmd.Key {
		key, err := account.ParseKey(text)
		if err != nil {
			return options, fmt.Errorf("--key: %w", err)
		}
		options.Keys = append(options.Keys, key)
	}
	if options.Password = os.Getenv("NOSTRPOD_PASSWORD"); options.Email == "" || options.Password != "" {
		return options, nil
	}
	if cmd.Source == "-" {
		return options, errors.New("--email: standard input has the archive, so give the password in NOSTRPOD_PASSWORD")
	}
	options.Password, err = c.ask(ctx, fmt.Sprintf("New password for %s: ", cmd.Email), true)
	return options, err
}

func (cmd *importCmd) open(ctx context.Context, c *console) (source archive.Source, closeInput func(), err error) {
	if info, err := os.Stat(cmd.Source); err == nil && info.IsDir() {
		if cmd.From != "" {
			if cmd.From, err = archive.ParsePodURL(cmd.From); err != nil {
				return nil, nil, fmt.Errorf("--from: %w", err)
			}
		}
		source, err = archive.OpenFolder(cmd.Source, cmd.From)
		return source, func() {}, err
	}
	var input io.ReadCloser
	if _, interactive := c.terminal(); cmd.Source != "-" {
		input, err = os.Open(cmd.Source)
	} else if interactive {
		err = errors.New("name an archive, or pipe one in")
	} else {
		input = interruptible(ctx, c.in)
	}
	if err != nil {
		return nil, nil, err
	}
	if source, err = archive.Open(input); err != nil {
		return nil, nil, errors.Join(err, input.Close())
	}
	return source, func() { _ = input.Close() }, nil
}

// interruptible returns a reader that fails when ctx ends, so that an interrupted import
// can clean up even while it is blocked on a pipe.
func interruptible(ctx context.Context, in io.Reader) io.ReadCloser {
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() {
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	return r
}
