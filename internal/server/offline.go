package server

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"

	"github.com/alecthomas/kong"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

const factLayout store.Fact = "layout"

// layout holds those settings of the server's last start that commands need in order to
// treat pods as the server would.
type layout struct {
	URL        string `json:"url"`
	Subdomains bool   `json:"subdomains"`
	SingleUser bool   `json:"single_user"`
	Quota      int64  `json:"quota"`

	Limits *movingLimits `json:"limits"`
}

func recordLayout(ctx context.Context, db *store.DB, cfg *config.Serve) error {
	return db.Atomically(ctx, func(ctx context.Context) error {
		if err := refuseOtherAddress(ctx, db, cfg); err != nil {
			return err
		}
		return writeLayout(ctx, db, cfg)
	})
}

func writeLayout(ctx context.Context, db *store.DB, cfg *config.Serve) error {
	encoded, err := json.Marshal(layout{cfg.URL.String(), cfg.Subdomains, cfg.SingleUser, int64(cfg.Quota), limitsOf(cfg)})
	if err != nil {
		return err
	}
	return db.SetFact(ctx, factLayout, string(encoded))
}

// recordedSettings returns the defaults, with the recorded layout.
func recordedSettings(ctx context.Context, db *store.DB) (*config.Serve, error) {
	encoded, err := db.Fact(ctx, factLayout)
	if err != nil {
		return nil, err
	}
	if encoded == "" {
		return nil, errors.New("no server has used this data yet; run `nostrpod serve` on it first")
	}
	var recorded layout
	cfg := new(config.Serve)
	if err := errors.Join(json.Unmarshal([]byte(encoded), &recorded), kong.ApplyDefaults(cfg)); err != nil {
		return nil, err
	}
	cfg.Subdomains, cfg.SingleUser, cfg.Quota = recorded.Subdomains, recorded.SingleUser, bytesize.Size(recorded.Quota)
	recorded.Limits.restore(cfg)
	cfg.RateLimit.On, cfg.Signup = false, account.Open
	cfg.URL, err = origin.Parse(recorded.URL)
	return cfg, err
}

// Offline holds the parts of the server that an operator's command needs. It opens no
// port, and is safe to use beside a running server.
type Offline struct {
	Accounts *account.Service
	Pods     *podfs.Pods
	Issuer   *apps.Issuer
}

// OpenOffline calls work with the accounts and pods in db.
func OpenOffline(ctx context.Context, db *store.DB, blobs blob.Location, work func(Offline) error) error {
	cfg, err := recordedSettings(ctx, db)
	if err != nil {
		return err
	}
	cfg.Blobs = blobs
	id, err := wireOffline(ctx, cfg, db)
	if err != nil {
		return err
	}
	id.upgrade(ctx, slog.Default())
	return work(Offline{id.accounts, id.pods, id.issuer})
}

// wireOffline builds the layers that a command needs, without the relay or any front end.
func wireOffline(ctx context.Context, cfg *config.Serve, db *store.DB) (*identity, error) {
	stores, err := openStores(ctx, cfg, db)
	if err != nil {
		return nil, err
	}
	return newIdentity(ctx, cfg, stores, nil, nil, slog.Default())
}
