// Package overview describes an account to its owner. The account page, the JSON
// API and the client commands all show the same Overview.
package overview

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// Overview is an account as its owner sees it.
type Overview struct {
	Name  podfs.Name    `json:"name"`
	WebID webid.ID      `json:"webId"`
	Pod   string        `json:"podUri"`
	Email string        `json:"email,omitempty"`
	Keys  []Key         `json:"keys"`
	Apps  []apps.Status `json:"apps"`
	// FormerKeys are not in the profile, and do not act as the WebID.
	FormerKeys []account.FormerKey `json:"formerKeys,omitempty"`
	podfs.Usage
}

// StopWithPassword names the apps and scripts that lose what they were allowed with the
// password if it changes.
func (o *Overview) StopWithPassword() []string { return o.dependingOn(account.Via.IsPassword) }

func (o *Overview) dependingOn(credential func(account.Via) bool) (labels []string) {
	for _, app := range o.Apps {
		if slices.ContainsFunc(app.Vias, credential) {
			labels = append(labels, app.Label())
		}
	}
	return labels
}

// Service gathers overviews.
type Service struct {
	Accounts *account.Service
	Apps     *apps.Service
	Pods     *podfs.Pods
}

// Of returns the overview of an account.
func (s *Service) Of(ctx context.Context, name podfs.Name) (*Overview, error) {
	stored, err := s.Accounts.ByName(ctx, name)
	if err != nil {
		return nil, err
	}
	o := &Overview{Name: name, WebID: s.Pods.WebID(name), Pod: s.Pods.URL(name), Email: stored.Email}
	if o.Usage, err = s.Pods.Usage(ctx, name); err != nil {
		return nil, err
	}
	if o.Apps, err = s.Apps.List(ctx, name); err != nil {
		return nil, err
	}
	if o.FormerKeys, err = s.Accounts.FormerKeys(ctx, name); err != nil {
		return nil, err
	}
	o.Keys, err = s.keys(ctx, o)
	return o, err
}
