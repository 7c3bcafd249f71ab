// Package overview describes an account to its owner. The account page, the JSON
// API and the client commands all show the same Overview.
package overview

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// Overview is an account as its owner sees it.
type Overview struct {
	Name  podfs.Name        `json:"name"`
	WebID webid.ID          `json:"webId"`
	Pod   string            `json:"podUri"`
	Email string            `json:"email,omitempty"`
	Keys  []account.KeyInfo `json:"keys"`
	Apps  []apps.Consent    `json:"apps"`
	podfs.Usage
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
	if o.Keys, err = s.Accounts.Keys(ctx, name); err != nil {
		return nil, err
	}
	if o.Usage, err = s.Pods.Usage(ctx, name); err != nil {
		return nil, err
	}
	consents, err := s.Apps.List(ctx, name)
	o.Apps = append([]apps.Consent{}, consents...) // In JSON an empty list is [], not null.
	return o, err
}
