package moving

import (
	"context"
	"errors"
	"io"

	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Migration describes a move of every pod from its old URL to the one that the Service has.
type Migration struct {
	// From is the server's old origin, and Pods gives the pods' old URLs.
	From origin.Origin
	Pods *podfs.Pods
	// Record saves the new address. It runs last in the migration's transaction.
	Record   func(context.Context) error
	DryRun   bool
	Progress func(done, total int)
}

// MigrationReport is the result of a migration.
type MigrationReport struct {
	Pods      int   `json:"pods"`
	Resources int   `json:"resources"`
	Rewritten int   `json:"rewritten"`
	Notes     Notes `json:"notes"`
}

// errDryRun rolls back the transaction of a dry run.
var errDryRun = errors.New("the migration is undone")

// Migrate rewrites the links to this server in all its pods, in one transaction.
// No server may be running on them.
func (s *Service) Migrate(ctx context.Context, m Migration) (report MigrationReport, err error) {
	accounts, err := s.Accounts.Store.All(ctx)
	if err != nil {
		return report, err
	}
	oldOrigin, newOrigin := m.From.String(), s.URL.String()
	mapping := rebase.Mapping{oldOrigin: newOrigin, oldOrigin + "/": newOrigin + "/", oldOrigin + groupsPath: newOrigin + groupsPath}
	for _, a := range accounts {
		mapping[m.Pods.URL(a.Name)] = s.Pods.URL(a.Name)
	}
	err = s.Accounts.Store.Atomically(ctx, func(txCtx context.Context) error {
		report = MigrationReport{Notes: Notes{}}
		for _, a := range accounts {
			r := &relocation{
				Service: s, mapping: mapping, notes: &report.Notes,
				from: m.Pods.URL(a.Name), to: s.Pods.URL(a.Name), oldID: m.Pods.WebID(a.Name), newID: s.Pods.WebID(a.Name),
			}
			err := s.Pods.Rewrite(txCtx, a.Name, func(stored podfs.Stored) ([]byte, error) {
				if err := context.Cause(ctx); err != nil {
					return nil, err
				}
				r.noteIfHidden(stored.Path)
				moved, err := r.migrate(ctx, stored, oldOrigin)
				if report.Resources++; moved != nil {
					report.Rewritten++
				}
				return moved, err
			})
			if err != nil {
				return err
			}
			report.Pods++
			m.Progress(report.Pods, len(accounts))
		}
		if m.DryRun {
			return errDryRun
		}
		return m.Record(txCtx)
	})
	if errors.Is(err, errDryRun) {
		err = nil
	}
	return report, err
}

func (r *relocation) migrate(ctx context.Context, s podfs.Stored, oldIssuer string) ([]byte, error) {
	if s.Path != podfs.ProfilePath {
		return r.rewriteDocument(ctx, s.Path, &s)
	}
	body, err := io.ReadAll(s.Body)
	if err != nil {
		return nil, err
	}
	// Drop the old issuer, or whoever gets the old domain next could sign in as any member.
	p, err := r.rewriteProfile(s.MediaType, body, func(issuer string) bool { return issuer != oldIssuer }, nil)
	if p.lossy {
		r.notes.add("%s loses its named graphs, and the keys that its @context gives no IRI", r.oldURL(s.Path))
	}
	return p.body, err
}
