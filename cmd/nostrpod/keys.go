package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/webid"
)

type keysCmd struct {
	List   keysListCmd   `cmd:"" help:"List the keys in your profile."`
	Add    keysAddCmd    `cmd:"" help:"Add a key to your profile."`
	Revoke keysRevokeCmd `cmd:"" help:"Revoke a key permanently, and end the sessions, scripts and sign-ins of apps that were started with it."`
}

type keysListCmd struct{ overviewFlags }

func (cmd *keysListCmd) Run(ctx context.Context, c *console) error {
	overview, err := cmd.overview(ctx, c)
	if err != nil {
		return err
	}
	if cmd.JSON {
		return c.printJSON(overview.Keys)
	}
	var rows [][]string
	for _, key := range overview.Keys {
		rows = append(rows, []string{key.Name(overview.WebID), stateOf(key.KeyInfo), key.Npub})
	}
	for _, key := range overview.FormerKeys {
		rows = append(rows, []string{key.ID, "taken out, but not revoked", key.Npub})
	}
	return c.printRows(rows)
}

func stateOf(key account.KeyInfo) string {
	switch {
	case !key.Revoked.IsZero():
		return "revoked " + key.Revoked.Format(time.DateOnly)
	case key.SignsIn:
		return "signs in"
	}
	return cmp.Or(key.Problem, "listed; can use the whole pod")
}

// printRows prints aligned columns. It makes each cell printable first, because the text
// may come from a server.
func (c *console) printRows(rows [][]string) error {
	table := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = client.Printable(row[i])
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

type keysAddCmd struct {
	Key        string `arg:"" optional:"" help:"A public key: npub, hex, did:key or JWK. It can then sign requests as you, but it does not sign in."`
	NewKeyFile string `placeholder:"FILE" help:"File with a secret Nostr key to link in both directions. It then signs in too."`
	ownerFlags
	profileFlags
}

func (cmd *keysAddCmd) Check() []error {
	if (cmd.Key == "") == (cmd.NewKeyFile == "") {
		return []error{errors.New("give either a public key or --new-key-file")}
	}
	// Parse the key locally, so that a secret key given by mistake is never sent.
	if _, err := account.ParseKey(cmd.Key); cmd.Key != "" && err != nil {
		return []error{err}
	}
	return nil
}

func (cmd *keysAddCmd) Run(ctx context.Context, c *console) error {
	owner, err := cmd.owner(ctx, c, cmd.Server)
	if err != nil {
		return err
	}
	if cmd.Key != "" {
		if err := owner.AddKey(ctx, cmd.Key); err != nil {
			return err
		}
		c.say("The key can now use your whole pod. To give a program less, use `nostrpod apps add-script`.")
		return nil
	}
	added, err := keyFlags{cmd.NewKeyFile}.secret(ctx, c)
	if err != nil {
		return err
	}
	overview, err := owner.Overview(ctx)
	if err != nil {
		return err
	}
	if err := owner.LinkKey(ctx, overview, added); err != nil {
		return err
	}
	c.say("%s now opens %s.", added.Public().Npub(), client.Printable(overview.Pod))
	return cmd.publishOptionalWebID(ctx, c, added, overview.WebID)
}

type keysRevokeCmd struct {
	Key   string `arg:"" help:"The key's id, such as nostr-key-1, or the public key itself."`
	Force bool   `help:"Revoke it even if that leaves no way to sign in."`
	serverFlags
	ownerFlags
}

func (cmd *keysRevokeCmd) Check() []error {
	if nsec.MatchString(cmd.Key) {
		return []error{errors.New("that is a secret key; give the public one, or the id from `nostrpod keys list`")}
	}
	return nil
}

func (cmd *keysRevokeCmd) Run(ctx context.Context, c *console) error {
	owner, err := cmd.owner(ctx, c, cmd.Server)
	if err != nil {
		return err
	}
	// Ask first, because the key that is revoked may be the one that signs these requests.
	before, err := owner.Overview(ctx)
	if err != nil {
		return err
	}
	if err := owner.RevokeKey(ctx, cmd.Key, cmd.Force); err != nil {
		return err
	}
	if at := slices.IndexFunc(before.Keys, func(key overview.Key) bool { return cmd.names(key, before.WebID) }); at >= 0 && len(before.Keys[at].Stops) > 0 {
		c.say("This stopped what was allowed with the key: %s.", client.Printable(strings.Join(before.Keys[at].Stops, ", ")))
	}
	return nil
}

// names reports whether the argument is the id of a key, or that Nostr key itself.
func (cmd *keysRevokeCmd) names(key overview.Key, owner webid.ID) bool {
	which := strings.TrimSpace(cmd.Key)
	if given, err := account.ParseKey(which); err == nil {
		if x, ok := given.Nostr(); ok {
			return key.Npub == didresolver.Key(x).Npub()
		}
	}
	return account.NamesEntry(which, key.ID, owner)
}
