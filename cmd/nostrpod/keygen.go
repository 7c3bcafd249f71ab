package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/server/config/textfile"
)

const secretVariable = "NOSTRPOD_SECRET_KEY"

type keygenCmd struct {
	Output string `short:"o" placeholder:"FILE" help:"Write the secret key to a new file that only you can read, and print the public one."`
	JSON   bool   `name:"json" help:"Print JSON."`
}

func (cmd *keygenCmd) Run(c *console) error {
	secret, err := client.NewSecret()
	if err != nil {
		return err
	}
	public := secret.Public()
	printed := map[string]string{"npub": public.Npub(), "pubkey": public.Hex(), "did": public.DID()}
	if cmd.Output == "" {
		printed["nsec"] = secret.Nsec()
	} else if err := writeKeyFile(cmd.Output, secret); err != nil {
		return err
	}
	switch {
	case cmd.JSON:
		return c.printJSON(printed)
	case cmd.Output == "":
		c.say("Public key: %s", public.Npub())
		return c.print(secret.Nsec())
	}
	c.say("The secret key is in %s. Back it up: nobody can recover it.", cmd.Output)
	return c.print(public.Npub())
}

func writeKeyFile(path string, secret client.Secret) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return fmt.Errorf("%s exists, and a key is never overwritten; choose another name", path)
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, "# public key: %s\n%s\n", secret.Public().Npub(), secret.Nsec())
	return errors.Join(err, file.Sync(), file.Close())
}

// keyFlags say where the secret key is. No flag takes the key itself, because other users
// of the machine can see a process's arguments.
type keyFlags struct {
	KeyFile string `short:"k" env:"NOSTRPOD_KEY_FILE" placeholder:"FILE" help:"File with your secret key. Without it, the key comes from NOSTRPOD_SECRET_KEY or a prompt."`
}

func (f keyFlags) secret(ctx context.Context, c *console) (secret client.Secret, err error) {
	source, text := secretVariable, os.Getenv(secretVariable)
	_, interactive := c.terminal()
	switch {
	case nsec.MatchString(f.KeyFile):
		return secret, errors.New("--key-file takes the name of a file, not the key; put the key in a file or in " + secretVariable)
	case f.KeyFile != "":
		source = f.KeyFile
		text, err = textfile.Read(f.KeyFile)
	case text == "" && interactive:
		source = "the key you typed"
		text, err = c.ask(ctx, "Secret key (nsec): ", true)
	case text == "":
		return secret, errors.New("no key: give --key-file or set " + secretVariable + "; `nostrpod keygen -o FILE` makes one")
	}
	if err != nil {
		return secret, err
	}
	if secret, err = client.ParseSecret(text); err != nil {
		return secret, fmt.Errorf("%s: %w", source, err)
	}
	return secret, nil
}
