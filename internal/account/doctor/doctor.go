// Package doctor says why a link, a token or a server does not work, and how to fix it. It
// never decides whether a link holds, but reports what the bridge decides.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/webid"
)

// maxLinks is how many links one examination checks. Anyone can make a profile with more.
const maxLinks = 10

// Pods reads the public documents in this server's pods.
type Pods interface {
	Hosts(url string) bool
	Public(ctx context.Context, url string, limit int64) (fetch.Document, error)
}

// Doctor examines identities and tokens as this server would judge them.
type Doctor struct {
	URL      origin.Origin
	Auth     *bridge.Authenticator
	Resolver *didresolver.Resolver
	Pods     Pods
	Fetcher  *fetch.Client
	// MaxProfile is the size of the largest profile in a pod.
	MaxProfile int64
	Now        func() time.Time
}

// Examine checks each link of a key or a WebID, and each profile in them.
func (d *Doctor) Examine(ctx context.Context, s Subject) (*Report, error) {
	if s.Key == nil {
		return d.examineWebID(ctx, s.WebID, s.Relays)
	}
	return d.examineKey(ctx, *s.Key, s.Relays)
}

func (d *Doctor) examineKey(ctx context.Context, key didresolver.Key, relays []string) (*Report, error) {
	explained, err := d.Auth.Explain(ctx, key, "")
	if err != nil {
		return nil, err
	}
	kind0, named, err := d.checkKind0(ctx, key, explained.Kind0, relays)
	if err != nil {
		return nil, err
	}
	if reason := kind0Limit(explained); reason != "" {
		kind0 = kind0Check.unchecked(reason)
	}
	named = slices.DeleteFunc(named, func(id webid.ID) bool {
		return slices.ContainsFunc(explained.Links, func(link bridge.Link) bool { return link.WebID == id })
	})
	links, err := mapConcurrently(named, func(id webid.ID) (bridge.Link, error) { return d.Auth.ExplainLink(ctx, key, id) })
	if err != nil {
		return nil, err
	}
	links = append(links, explained.Links...)
	if len(links) == 0 && kind0.limited {
		return &Report{Warn, uncheckedVerdict, []Finding{{Title: "Key", Key: &key, Checks: []Check{kind0}}}}, nil
	}
	if len(links) == 0 {
		claim := claimCheck.with(Fail, "The key names no WebID, and no profile here lists it.",
			"Sign in with the key to make a pod for it, or join it to a WebID that you have with `nostrpod link`.")
		return &Report{Fail, "This key is not linked to a WebID yet.", []Finding{{Title: "Key", Key: &key, Checks: []Check{kind0, claim}}}}, nil
	}
	findings, err := mapConcurrently(links[:min(len(links), maxLinks)], func(link bridge.Link) (Finding, error) {
		profile, err := d.examineProfile(ctx, link.WebID)
		return linkFinding(key, link, kind0, profile), err
	})
	if err != nil {
		return nil, err
	}
	report := newReport(findings, "Everything holds.", "The link works here, but something could be better.", "The link is broken.")
	// One broken link beside a working one is only a warning. Anyone can list the key in a
	// profile, and a kind 0 may name URLs that are not WebIDs.
	if report.Status == Fail && slices.ContainsFunc(findings, func(f Finding) bool { return f.Holds }) {
		report.Status, report.Verdict = Warn, "One link holds, and another does not."
	}
	return report, nil
}

func (d *Doctor) examineWebID(ctx context.Context, id webid.ID, relays []string) (*Report, error) {
	profile, err := d.examineProfile(ctx, id)
	if err != nil {
		return nil, err
	}
	findings, err := mapConcurrently(d.keysOf(profile.Profile), func(key didresolver.Key) (Finding, error) {
		kind0, err := d.lookUpKind0(ctx, key, relays)
		if err != nil {
			return Finding{}, err
		}
		link, err := d.Auth.ExplainLink(ctx, key, id)
		return linkFinding(key, link, kind0, profile), err
	})
	if err != nil {
		return nil, err
	}
	if len(findings) > 0 {
		return newReport(findings, "Everything holds.", "The link works here, but something could be better.", "A link is broken."), nil
	}
	checks := profile.document
	if profile.Profile != nil {
		checks = append(checks, backlinkCheck.with(Warn, "The profile names no Nostr key that is in use.",
			"Link one on the account page, or with `nostrpod link`.").withRemedy(Link))
	}
	findings = []Finding{{Title: "Profile", WebID: id, Checks: slices.Concat(checks, profile.contents)}}
	return newReport(findings, "", "This WebID works, but has no Nostr key.", "This WebID's profile cannot be read."), nil
}

// LinkSummaries returns the LinkSummary of the link between a profile and each of its Nostr keys. The
// profile may be nil.
func (d *Doctor) LinkSummaries(ctx context.Context, profile *webid.Profile) ([]Finding, error) {
	return mapConcurrently(d.keysOf(profile), func(key didresolver.Key) (Finding, error) {
		link, err := d.Auth.ExplainLink(ctx, key, profile.ID())
		return LinkSummary(key, link), err
	})
}

// keysOf returns the Nostr keys of a profile, except those that are revoked or expired. The
// profile may be nil.
func (d *Doctor) keysOf(profile *webid.Profile) (keys []didresolver.Key) {
	if profile == nil {
		return nil
	}
	for _, key := range profile.NostrKeys() {
		if len(keys) < maxLinks && (profile.Withdrawn(key, d.Now()) == nil || profile.Declares(key, d.Now()) == nil) {
			keys = append(keys, key)
		}
	}
	return keys
}

// mapConcurrently runs work on all items at once, so that waits for slow hosts do not add up.
func mapConcurrently[In, Out any](items []In, work func(In) (Out, error)) ([]Out, error) {
	results, failures := make([]Out, len(items)), make([]error, len(items))
	var running sync.WaitGroup
	for i, item := range items {
		running.Go(func() {
			// The HTTP server recovers a panic only in the request's own goroutine.
			defer func() {
				if cause := recover(); cause != nil {
					failures[i] = fmt.Errorf("panic: %v", cause)
				}
			}()
			results[i], failures[i] = work(item)
		})
	}
	running.Wait()
	return results, errors.Join(failures...)
}
