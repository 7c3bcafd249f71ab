package account

import (
	"cmp"
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// forceEdit is for the edits that take an account back from a thief, who may have filled the
// profile to its limits. If the edited document is refused, the edit is made in a new profile
// that has only the keys, and then in ones with ever fewer of them. The key that by has signed
// in with is the last to go.
func (s *Service) forceEdit(ctx context.Context, by Session, edit func(*rdf.Graph) error) error {
	var editErr error
	refused := func(err error) bool {
		return editErr == nil && slices.Contains([]fault.Kind{fault.Invalid, fault.Conflict, fault.TooLarge, fault.Unprocessable}, fault.KindOf(err))
	}
	err := s.Pods.ReplaceProfile(ctx, by.Account, func(g *rdf.Graph) (*rdf.Graph, error) {
		editErr = edit(g)
		return g, editErr
	})
	for halvings, keysLeft := 0, true; refused(err) && keysLeft; halvings++ {
		keysLeft = false
		err = s.Pods.ReplaceProfile(ctx, by.Account, func(stored *rdf.Graph) (*rdf.Graph, error) {
			old := webid.FromGraph(s.Pods.WebID(by.Account), stored)
			keys, err := s.keysToKeep(ctx, by, old)
			if err != nil {
				return nil, err
			}
			keys = keys[:len(keys)>>halvings]
			keysLeft = len(keys) > 0
			names, err := s.Store.KeyNames(ctx, by.Account)
			if err != nil {
				return nil, err
			}
			g, err := s.profileWithoutKeys(by.Account, old)
			if err != nil {
				return nil, err
			}
			names.CopyKeys(g, stored, old.ID(), keys, s.Now())
			editErr = edit(g)
			return g, editErr
		})
	}
	return err
}

// keysToKeep returns the keys that can act: first the one that by has signed in with, and then
// those that have been listed longest, since a thief's come after the owner's.
func (s *Service) keysToKeep(ctx context.Context, by Session, profile *webid.Profile) ([]webid.Key, error) {
	records, err := s.Keyring.recordsOf(ctx, by.Account)
	if err != nil {
		return nil, err
	}
	passkeys, err := s.Store.Passkeys(ctx, by.Account)
	var keys []webid.Key
	for _, st := range standingsOf(profile, s.Now()) {
		if st.acts() {
			keys = append(keys, st.key)
		}
	}
	slices.SortFunc(keys, func(a, b webid.Key) int {
		return cmp.Or(cmp.Compare(records[a.Fingerprint()].Since, records[b.Fingerprint()].Since), cmp.Compare(a.Fingerprint(), b.Fingerprint()))
	})
	if at := slices.IndexFunc(keys, func(key webid.Key) bool { return slices.Contains(viasOf(key, passkeys), by.Via) }); at >= 0 {
		keys = slices.Concat(keys[at:at+1], keys[:at], keys[at+1:])
	}
	return keys, err
}

// profileWithoutKeys returns the profile of a new account, with the name that old gives.
func (s *Service) profileWithoutKeys(name podfs.Name, old *webid.Profile) (*rdf.Graph, error) {
	details := webid.Details{ID: old.ID(), Name: cmp.Or(old.About().Name, name.String()), Storage: s.Pods.URL(name)}
	if old.NamesIssuer(s.Issuer) {
		details.Issuer = s.Issuer
	}
	body, err := webid.New(details)
	if err != nil {
		return nil, err
	}
	return webid.ParseGraph(old.ID(), rdf.JSONLD.MediaType(), body)
}
