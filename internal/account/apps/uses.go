package apps

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

const (
	// maxNotedUses bounds the notes that wait to be stored. Further apps are noted at a later use.
	maxNotedUses = 20_000
	// usesPerWrite keeps each turn at the database's writer short.
	usesPerWrite = 100

	saveUsesEvery   = time.Minute
	lastSaveTimeout = 2 * time.Second
)

type usedApp struct {
	account podfs.Name
	id      ID
}

// uses holds in memory when apps were last used, so that a read never waits for a write.
type uses struct {
	mu    sync.Mutex
	noted map[usedApp]int64
}

func (u *uses) note(app usedApp, at int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.noted == nil {
		u.noted = map[usedApp]int64{}
	}
	if earlier, found := u.noted[app]; found || len(u.noted) < maxNotedUses {
		u.noted[app] = max(earlier, at)
	}
}

func (u *uses) all() map[usedApp]int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return maps.Clone(u.noted)
}

func (u *uses) of(name podfs.Name) map[ID]int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	times := map[ID]int64{}
	for app, at := range u.noted {
		if app.account == name {
			times[app.id] = at
		}
	}
	return times
}

// forget drops a note that has been stored, unless the app was used again meanwhile.
func (u *uses) forget(app usedApp, stored int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.noted[app] == stored {
		delete(u.noted, app)
	}
}

// NoteUse notes that an app has just been given a token, or has used one.
func (i *Issuer) NoteUse(name podfs.Name, id ID) {
	i.uses.note(usedApp{name, id}, i.Accounts.Now().Unix())
}

// Jobs store this node's notes of use, periodically and once more when it stops.
func (i *Issuer) Jobs() []jobs.Job {
	return []jobs.Job{
		{Name: "store when apps were last used", Every: saveUsesEvery, Run: i.saveUses},
		{Name: "store the last uses of apps before stopping", Run: func(ctx context.Context) error {
			<-ctx.Done()
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastSaveTimeout)
			defer cancel()
			return i.saveUses(ctx)
		}},
	}
}

func (i *Issuer) saveUses(ctx context.Context) error {
	noted := i.uses.all()
	for batch := range slices.Chunk(slices.Collect(maps.Keys(noted)), usesPerWrite) {
		err := i.Store.Atomically(ctx, func(ctx context.Context) error {
			for _, app := range batch {
				if err := i.Store.SaveUse(ctx, app.account, app.id, noted[app]); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		for _, app := range batch {
			i.uses.forget(app, noted[app])
		}
	}
	return nil
}
