package moving

import (
	"context"
	"errors"
	"io"

	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Migration moves every pod to where the Service has it.
type Migration struct {
	// From and Pods tell where the server and its pods were.
	From origin.Origin
	Pods *podfs.Pods
	// Record is the last write of the transaction.
	Record   func(context.Context) error
	DryRun   bool
	Progress func(done, total int)
}

// Migrated describes a migration.
type Migrated struct {
	Pods      int   `json:"pods"`
	Resources int   `json:"resources"`
	Rewritten int   `json:"rewritten"`
	Notes     Notes `json:"notes"`
}

var errRehearsed = errors.New("the migration is undone")

// Migrate rewrites the links to this server in all its pods, in one transaction.
// No server may be running on them.
func (s *Service) Migrate(ctx context.Context, m Migration) (report Migrated, err error) {
	accounts, err := s.Accounts.Store.All(ctx)
	if err != nil {
		return report, err
	}
	was, is := m.From.String(), s.URL.String()
	mapping := rebase.Mapping{was: is, was + "/": is + "/", was + groupsPath: is + groupsPath}
	for _, a := range accounts {
		mapping[m.Pods.URL(a.Name)] = s.Pods.URL(a.Name)
	}
	err = s.Accounts.Store.Atomically(ctx, func(inside context.Context) error {
		report = Migrated{Notes: Notes{}}
		for _, a := range accounts {
			r := &relocation{
				Service: s, mapping: mapping, notes: &report.Notes,
				from: m.Pods.URL(a.Name), to: s.Pods.URL(a.Name), was: m.Pods.WebID(a.Name), is: s.Pods.WebID(a.Name),
			}
			err := s.Pods.Rewrite(inside, a.Name, func(stored podfs.Stored) ([]byte, error) {
				if err := context.Cause(ctx); err != nil {
					return nil, err
				}
				r.noteIfHidden(stored.Path)
				moved, err := r.migrate(ctx, stored, was)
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
			return errRehearsed
		}
		return m.Record(inside)
	})
	if errors.Is(err, errRehearsed) {
		err = nil
	}
	return report, err
}

func (r *relocation) migrate(ctx context.Context, s podfs.Stored, oldIssuer string) ([]byte, error) {
	if s.Path != profilePath {
		return r.document(ctx, s.Path, &s)
	}
	body, err := io.ReadAll(s.Body)
	if err != nil {
		return nil, err
	}
	// Whoever gets the old name next must not be able to speak for the members.
	p, err := r.profile(s.MediaType, body, func(issuer string) bool { return issuer != oldIssuer }, nil)
	if p.lossy {
		r.notes.add("%s loses its named graphs, and the keys that its @context gives no IRI", r.oldURL(s.Path))
	}
	return p.body, err
}
