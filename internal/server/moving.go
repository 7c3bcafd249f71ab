package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/eventio"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
)

func newMover(cfg *config.Serve, id *identity) *moving.Service {
	events := eventdb.ForRelay(id.db, cfg.URL.HasRelayAt)
	return &moving.Service{
		URL: cfg.URL, Accounts: id.accounts, Pods: id.pods, Events: events, TempDir: id.db.Dir(),
		RDF:         rdf.Reader{MaxBytes: int64(cfg.MaxRDF), MaxDepth: cfg.MaxRDFDepth},
		EventLimits: eventio.Limits{Size: int(cfg.MaxMessage), Lead: time.Duration(cfg.MaxEventLead)},
	}
}

// OpenMoving calls work with the service that exports and imports the pods in db. Like
// OpenOffline, it is safe beside a running server.
func OpenMoving(ctx context.Context, db *store.DB, blobs blob.Location, work func(*moving.Service) error) error {
	release, err := lockInstallation(ctx, db, store.Shared)
	if err != nil {
		return err
	}
	defer release()
	cfg, err := recordedSettings(ctx, db)
	if err != nil {
		return err
	}
	cfg.Blobs = blobs
	return withMover(ctx, cfg, db, work)
}

func withMover(ctx context.Context, cfg *config.Serve, db *store.DB, work func(*moving.Service) error) error {
	id, err := wireOffline(ctx, cfg, db)
	if err != nil {
		return err
	}
	id.upgrade(ctx, slog.Default())
	return work(newMover(cfg, id))
}

// Address is the settings that are part of every WebID.
type Address struct {
	URL    origin.Origin
	Layout podfs.Layout
}

func addressOf(cfg *config.Serve) Address {
	switch {
	case cfg.Subdomains:
		return Address{cfg.URL, podfs.Subdomains}
	case cfg.SingleUser:
		return Address{cfg.URL, podfs.SingleUser}
	}
	return Address{cfg.URL, podfs.Paths}
}

// LayoutNames are the names that `nostrpod migrate url --layout` accepts.
var LayoutNames = map[podfs.Layout]string{podfs.Paths: "paths", podfs.Subdomains: "subdomains", podfs.SingleUser: "single-user"}

// String returns the flags of `nostrpod serve` that select this address.
func (a Address) String() string {
	if a.Layout == podfs.Paths {
		return "--url " + a.URL.String()
	}
	return "--url " + a.URL.String() + " --" + LayoutNames[a.Layout]
}

// refuseOtherAddress keeps a server from starting under another address than its pods were
// made for. Their ACLs and profiles would then name WebIDs that do not exist.
func refuseOtherAddress(ctx context.Context, db *store.DB, cfg *config.Serve) error {
	totals, err := accountdb.New(db).Totals(ctx)
	if err != nil || totals.Accounts == 0 {
		return err
	}
	recorded, err := recordedSettings(ctx, db)
	if err != nil {
		return err
	}
	was, is := addressOf(recorded), addressOf(cfg)
	if was == is {
		return nil
	}
	place, flag := cfg.Data, "--data "+cfg.Data
	if db.Shared() {
		place, flag = cfg.Database.String(), "--database …"
	}
	return fmt.Errorf("the pods in %s were made under %s, which is part of every WebID, and this start has %s\n"+
		"start as before, or move them with: nostrpod migrate url %s --layout %s %s",
		place, was, is, is.URL, LayoutNames[is.Layout], flag)
}

// RecordedAddress returns the address for which the pods in db were made.
func RecordedAddress(ctx context.Context, db *store.DB) (Address, error) {
	cfg, err := recordedSettings(ctx, db)
	if err != nil {
		return Address{}, err
	}
	return addressOf(cfg), nil
}

// MigrateURL moves every pod to another address. It sets the fields From, Pods and Record of m itself.
func MigrateURL(ctx context.Context, db *store.DB, blobs blob.Location, to Address, m moving.Migration) (report moving.MigrationReport, err error) {
	release, err := lockInstallation(ctx, db, store.Exclusive)
	if err != nil {
		return report, err
	}
	defer release()
	old, err := recordedSettings(ctx, db)
	if err != nil {
		return report, err
	}
	if addressOf(old) == to {
		return report, errors.New("the pods are under " + to.String() + " already")
	}
	old.Blobs = blobs
	next := *old
	next.URL, next.Subdomains, next.SingleUser = to.URL, to.Layout == podfs.Subdomains, to.Layout == podfs.SingleUser
	m.Record = func(ctx context.Context) error { return writeLayout(ctx, db, &next) }
	err = withMover(ctx, old, db, func(before *moving.Service) error {
		m.From, m.Pods = before.URL, before.Pods
		// Old data can be upgraded only under the address that it was made for, so this is no withMover.
		after, err := wireOffline(ctx, &next, db)
		if err == nil {
			report, err = newMover(&next, after).Migrate(ctx, m)
		}
		return err
	})
	return report, err
}

// movingLimits are recorded with the layout, so that an import is held to the
// limits of the server that it is for.
type movingLimits struct {
	Upload         int64 `json:"upload"`
	RDF            int64 `json:"rdf"`
	RDFDepth       int   `json:"rdf_depth"`
	AccessDocument int64 `json:"access_document"`
	ACLGroups      int   `json:"acl_groups"`
	Path           int   `json:"path"`
	Message        int64 `json:"message"`
	EventLead      int64 `json:"event_lead"`
}

func limitsOf(cfg *config.Serve) *movingLimits {
	return &movingLimits{
		int64(cfg.MaxUpload), int64(cfg.MaxRDF), cfg.MaxRDFDepth, int64(cfg.MaxAccessDocument), cfg.MaxACLGroups, cfg.MaxPath,
		int64(cfg.MaxMessage), int64(cfg.MaxEventLead),
	}
}

func (l *movingLimits) restore(cfg *config.Serve) {
	if l == nil {
		return
	}
	cfg.MaxUpload, cfg.MaxRDF, cfg.MaxAccessDocument = bytesize.Size(l.Upload), bytesize.Size(l.RDF), bytesize.Size(l.AccessDocument)
	cfg.MaxRDFDepth, cfg.MaxACLGroups, cfg.MaxPath = l.RDFDepth, l.ACLGroups, l.Path
	cfg.MaxMessage, cfg.MaxEventLead = bytesize.Size(l.Message), config.Age(l.EventLead)
}
