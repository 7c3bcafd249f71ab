package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

type accountsCmd struct {
	List   accountsListCmd   `cmd:"" help:"List the accounts, and how much of its quota each uses."`
	Quota  accountsQuotaCmd  `cmd:"" help:"Set one pod's quota."`
	Delete accountsDeleteCmd `cmd:"" help:"Delete an account and its pod. The name is never given out again."`
	Bans   accountsBansCmd   `cmd:"" help:"List the keys that are banned from the relay."`
	Ban    accountsBanCmd    `cmd:"" help:"Refuse and hide a key's events."`
	Unban  accountsUnbanCmd  `cmd:"" help:"Lift a ban, and bring the key's events back."`
}

// withMembers opens the service that manages members. It is safe to use while a server is
// running.
func withMembers(ctx context.Context, storage config.Storage, work func(*members.Service) error) error {
	return withExistingStore(ctx, storage, func(db *store.DB) error {
		return server.OpenOffline(ctx, db, storage.Blobs, func(s server.Offline) error { return work(server.Members(db, s.Pods)) })
	})
}

// listFlags are the flags of a command that prints a table.
type listFlags struct {
	config.Storage
	JSON bool `name:"json" help:"Print JSON."`
}

func printList[T any](c *console, flags listFlags, items []T, row func(T) []string) error {
	if flags.JSON {
		return c.printJSON(append([]T{}, items...))
	}
	rows := make([][]string, len(items))
	for i, item := range items {
		rows[i] = row(item)
	}
	return c.printRows(rows)
}

type accountsListCmd struct {
	Text string `arg:"" optional:"" help:"List only the accounts whose name or e-mail address contains this text."`
	listFlags
}

func (cmd *accountsListCmd) Run(ctx context.Context, c *console) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error {
		list, err := s.List(ctx, cmd.Text, "", math.MaxInt32)
		if err != nil {
			return err
		}
		return printList(c, cmd.listFlags, list, func(m members.Member) []string {
			logins := strings.Fields(m.Email)
			for _, key := range m.Keys {
				logins = append(logins, key.Npub())
			}
			return []string{m.Name.String(), bytesize.Readable(m.Used) + " of " + bytesize.Readable(m.Quota), m.Created.Format(time.DateOnly), strings.Join(logins, " ")}
		})
	})
}

type accountsQuotaCmd struct {
	Name  podfs.Name    `arg:"" help:"The account."`
	Quota members.Quota `arg:"" help:"A size such as 5GiB, or the word default to use the server's quota."`
	config.Storage
}

func (cmd *accountsQuotaCmd) Run(ctx context.Context) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error { return s.SetQuota(ctx, cmd.Name, cmd.Quota) })
}

type accountsDeleteCmd struct {
	Name podfs.Name `arg:"" help:"The account."`
	Yes  bool       `help:"Do not ask for confirmation."`
	config.Storage
}

func (cmd *accountsDeleteCmd) Run(ctx context.Context, c *console) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error {
		if usage, err := s.Pods.Usage(ctx, cmd.Name); err == nil && !cmd.Yes {
			answer, err := c.ask(ctx, fmt.Sprintf("This deletes %s, with its %s, for good. Type its name to go on: ", s.Pods.URL(cmd.Name), bytesize.Readable(usage.Used)), false)
			if err != nil || !strings.EqualFold(strings.TrimSpace(answer), cmd.Name.String()) {
				return errors.Join(err, errors.New("nothing was deleted; type the account's name, or give --yes"))
			}
		} else if err != nil && !errors.Is(err, podfs.ErrNoPod) {
			return err
		}
		return s.Delete(ctx, cmd.Name)
	})
}

type accountsBansCmd struct{ listFlags }

func (cmd *accountsBansCmd) Run(ctx context.Context, c *console) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error {
		bans, err := s.Bans(ctx)
		if err != nil {
			return err
		}
		return printList(c, cmd.listFlags, bans, func(ban members.Ban) []string { return []string{ban.Key.Npub(), ban.Reason} })
	})
}

type accountsBanCmd struct {
	Key    didresolver.Key `arg:"" help:"A public key: hex, npub or did:nostr."`
	Reason string          `placeholder:"TEXT" help:"A note that is shown in the list of bans."`
	config.Storage
}

func (cmd *accountsBanCmd) Run(ctx context.Context) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error { return s.Ban(ctx, members.Ban{Key: cmd.Key, Reason: cmd.Reason}) })
}

type accountsUnbanCmd struct {
	Key didresolver.Key `arg:"" help:"A public key: hex, npub or did:nostr."`
	config.Storage
}

func (cmd *accountsUnbanCmd) Run(ctx context.Context) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error { return s.Unban(ctx, cmd.Key) })
}
