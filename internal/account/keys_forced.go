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

// profileEditor is Pods.EditProfile or Service.forceEdit.
type profileEditor func(ctx context.Context, name podfs.Name, edit func(*rdf.Graph) error) error

// forceEdit is for the edits that take an account back from a thief, who may have filled the
// profile to its limits. If the edited document is refused, the edit is made in a new profile
// that has only the keys, and then in ones with ever fewer of them.
func (s *Service) forceEdit(ctx context.Context, name podfs.Name, edit func(*rdf.Graph) error) error {
	var editErr error
	refused := func(err error) bool {
		return editErr == nil && slices.Contains([]fault.Kind{fault.Invalid, fault.Conflict, fault.TooLarge, fault.Unprocessable}, fault.KindOf(err))
	}
	err := s.Pods.ReplaceProfile(ctx, name, func(g *rdf.Graph) (*rdf.Graph, error) {
		editErr = edit(g)
		return g, editErr
	})
	for halvings, keysLeft := 0, true; refused(err) && keysLeft; halvings++ {
		keysLeft = false
		err = s.Pods.ReplaceProfile(ctx, name, func(stored *rdf.Graph) (*rdf.Graph, error) {
			old := webid.FromGraph(s.Pods.WebID(name), stored)
			keys, err := s.keysByAge(ctx, name, old)
			if err != nil {
				return nil, err
			}
			keys = keys[:len(keys)>>halvings]
			keysLeft = len(keys) > 1
			g, err := s.profileWithOnly(name, old, keys)
			if err != nil {
				return nil, err
			}
			editErr = edit(g)
			return g, editErr
		})
	}
	return err
}

// keysByAge returns the keys that can act, with the one that has been listed longest first.
// A thief's come after the owner's.
func (s *Service) keysByAge(ctx context.Context, name podfs.Name, profile *webid.Profile) ([]webid.Key, error) {
	records, err := s.Keyring.recordsOf(ctx, name)
	var keys []webid.Key
	for _, st := range standingsOf(profile, s.Now()) {
		if st.acts() {
			keys = append(keys, st.key)
		}
	}
	slices.SortFunc(keys, func(a, b webid.Key) int {
		return cmp.Or(cmp.Compare(records[a.Fingerprint()].Since, records[b.Fingerprint()].Since), cmp.Compare(a.Fingerprint(), b.Fingerprint()))
	})
	return keys, err
}

// profileWithOnly returns the profile of a new account, with some keys as old lists them.
func (s *Service) profileWithOnly(name podfs.Name, old *webid.Profile, keys []webid.Key) (*rdf.Graph, error) {
	details := webid.Details{ID: old.ID(), Name: cmp.Or(old.About().Name, name.String()), Storage: s.Pods.URL(name)}
	if old.NamesIssuer(s.Issuer) {
		details.Issuer = s.Issuer
	}
	body, err := webid.New(details)
	if err != nil {
		return nil, err
	}
	g, err := webid.ParseGraph(old.ID(), rdf.JSONLD.MediaType(), body)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		old.CopyKey(g, key, s.Now())
	}
	return g, nil
}
