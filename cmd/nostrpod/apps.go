package main

import (
	"cmp"
	"context"
	"errors"
	"strings"
)

type appsCmd struct {
	List      appsListCmd      `cmd:"" help:"List the apps and scripts that may act as you."`
	AddScript appsAddScriptCmd `cmd:"" help:"Print client credentials for a script, as JSON."`
	Remove    appsRemoveCmd    `cmd:"" help:"Revoke an app's or a script's access."`
}

type appsListCmd struct{ overviewFlags }

func (cmd *appsListCmd) Run(ctx context.Context, c *console) error {
	overview, err := cmd.overview(ctx, c)
	if err != nil {
		return err
	}
	if cmd.JSON {
		return c.printJSON(overview.Apps)
	}
	var rows [][]string
	for _, app := range overview.Apps {
		state := "no use recorded"
		if app.LastUsed != 0 {
			state = "last used " + app.LastUse()
		}
		if app.Ended != "" {
			state += "; ended: " + app.Ended
		}
		rows = append(rows, []string{app.Client, cmp.Or(strings.Join(app.Sites(), ", "), "script"), app.Name, app.Summary(), state})
	}
	return c.printRows(rows)
}

type appsAddScriptCmd struct {
	Name     string `arg:"" help:"What the script is for."`
	Folder   string `placeholder:"PATH" help:"Allow only this folder of the pod, such as apps/notes."`
	ReadOnly bool   `help:"Allow only reading."`
	serverFlags
	ownerFlags
}

func (cmd *appsAddScriptCmd) Run(ctx context.Context, c *console) error {
	owner, err := cmd.owner(ctx, c, cmd.Server)
	if err != nil {
		return err
	}
	credentials, err := owner.AddScript(ctx, cmd.Name, cmd.Folder, cmd.ReadOnly)
	if err != nil {
		return err
	}
	return c.printJSON(credentials)
}

type appsRemoveCmd struct {
	App string `arg:"" help:"The site or the client id, as shown by apps list."`
	serverFlags
	ownerFlags
}

func (cmd *appsRemoveCmd) Check() []error {
	if nsec.MatchString(cmd.App) {
		return []error{errors.New("that is a secret key; give the site or the client id from `nostrpod apps list`")}
	}
	return nil
}

func (cmd *appsRemoveCmd) Run(ctx context.Context, c *console) error {
	owner, err := cmd.owner(ctx, c, cmd.Server)
	if err != nil {
		return err
	}
	return owner.RemoveApps(ctx, cmd.App)
}
