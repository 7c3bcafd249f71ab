package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/server/config/textfile"
)

type doctorCmd struct {
	Identity string `arg:"" optional:"" help:"An npub, hex key, DID, NIP-05 name or WebID. If you give neither this nor a token, the server itself is checked."`
	serverFlags
	Relay     string `short:"r" placeholder:"URL" help:"A relay that holds the key's Nostr profile, in case the server does not have it."`
	TokenFile string `placeholder:"FILE" help:"File with a NIP-98 token or a JWT to examine, or - to be prompted for it. The token is not used up."`
	Method    string `short:"X" help:"HTTP method of the request to check the token against; by default the one in the token."`
	URL       string `name:"request-url" placeholder:"URL" help:"URL of the request to check the token against; by default the one in the token."`
	JSON      bool   `name:"json" help:"Print JSON."`
}

func (cmd *doctorCmd) Check() []error {
	switch {
	case nsec.MatchString(cmd.Identity):
		return []error{errors.New("that is a secret key: keep it private, and give the public key, which begins npub1")}
	case cmd.Identity != "" && cmd.TokenFile != "":
		return []error{errors.New("--token-file: examine either an identity or a token")}
	}
	return nil
}

func (cmd *doctorCmd) Run(ctx context.Context, c *console) error {
	report, err := cmd.examine(ctx, c)
	if err != nil {
		return err
	}
	if cmd.JSON {
		err = c.printJSON(report)
	} else {
		err = c.print(strings.Join(reportLines(report), "\n"))
	}
	if err == nil && report.Status == doctor.Fail {
		return errors.New("a check failed")
	}
	return err
}

func (cmd *doctorCmd) examine(ctx context.Context, c *console) (*doctor.Report, error) {
	switch {
	case cmd.Identity != "":
		return client.Examine(ctx, cmd.Server, cmd.Identity, cmd.Relay)
	case cmd.TokenFile == "":
		return doctor.ExamineServer(ctx, cmd.Server, time.Now), nil
	}
	token, err := cmd.token(ctx, c)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(strings.ToLower(strings.TrimSpace(token)), "nsec1") {
		return nil, errors.New("that is a secret key, not a token; it was not sent")
	}
	return client.ExamineToken(ctx, cmd.Server, doctor.Credential{Token: token, Method: cmd.Method, URL: cmd.URL})
}

func (cmd *doctorCmd) token(ctx context.Context, c *console) (string, error) {
	if cmd.TokenFile == "-" {
		return c.ask(ctx, "Token: ", true)
	}
	return textfile.Read(cmd.TokenFile)
}

func reportLines(report *doctor.Report) (lines []string) {
	add := func(format string, args ...any) {
		lines = append(lines, client.Printable(fmt.Sprintf(format, args...)))
	}
	for _, finding := range report.Findings {
		if finding.IsLink() {
			add("%s and %s", finding.Key.Npub(), finding.WebID)
		}
		for _, check := range finding.Checks {
			add("%-5s %s", check.Status, check.Title)
			if check.Detail != "" {
				add("      %s", check.Detail)
			}
			if check.Mend != "" {
				add("      mend: %s", check.Mend)
			}
		}
		add("")
	}
	add("%s", report.Verdict)
	return lines
}
