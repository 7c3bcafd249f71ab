package main

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/client"
)

type signupCmd struct {
	Name   string `arg:"" optional:"" help:"The pod's name; by default one derived from the key."`
	Invite string `env:"NOSTRPOD_INVITE" placeholder:"CODE" help:"Invite from the server's operator."`
	keyFlags
	profileFlags
	JSON bool `name:"json" help:"Print JSON instead of the WebID."`
}

func (cmd *signupCmd) Run(ctx context.Context, c *console) error {
	if nsec.MatchString(cmd.Name) {
		return errors.New("the name is a secret key, which must stay private; give the key with --key-file")
	}
	secret, err := cmd.secret(ctx, c)
	if err != nil {
		return err
	}
	welcome, err := client.SignUp(ctx, cmd.Server, secret, cmd.Name, cmd.Invite)
	if err != nil {
		return err
	}
	c.say("Your pod is %s, and your key opens it.", client.Printable(welcome.Pod))
	if cmd.JSON {
		err = c.printJSON(welcome)
	} else {
		err = c.print(welcome.WebID)
	}
	if err != nil {
		return err
	}
	return cmd.publishOptionalWebID(ctx, c, secret, welcome.WebID)
}
