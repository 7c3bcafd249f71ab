package bridge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/webid"
)

// Step is a check on the way from a key to a WebID.
type Step string

// The steps, in order.
const (
	// StepProfile loads the WebID's document.
	StepProfile Step = "profile"
	// StepSubject finds the WebID described in it.
	StepSubject Step = "subject"
	// StepKey judges the profile's entries for the key, if it has any.
	StepKey Step = "key"
	// StepBacklink finds the WebID's sameAs for the key's DID.
	StepBacklink Step = "backlink"
	// StepClaim finds the WebID in the key's kind 0.
	StepClaim Step = "claim"
)

// Report says which WebIDs a key has, and why it lacks the others.
type Report struct {
	DID  string `json:"did"`
	Npub string `json:"npub"`
	// Kind0 reports whether the key's kind 0 event was found.
	Kind0 bool   `json:"kind0"`
	Links []Link `json:"links"`
	// Mend is the next step for a key that has no links at all.
	Mend string `json:"mend,omitempty"`
}

// Link is the state of things between a key and one WebID.
type Link struct {
	WebID webid.ID `json:"webId"`
	Holds bool     `json:"holds"`
	Proof Proof    `json:"proof,omitempty"`
	// Claimed reports whether the key's kind 0 names the WebID. Without that,
	// the link may be the profile owner's doing alone.
	Claimed bool `json:"claimed"`
	// Backlink reports whether the WebID is sameAs the key's DID.
	Backlink bool `json:"backlink"`

	Failed Step   `json:"failed,omitempty"`
	Reason string `json:"reason,omitempty"`
	Mend   string `json:"mend,omitempty"`
}

// Explain judges each WebID that key claims or is listed by, and also the one
// given unless it is "", exactly as a signed request would be judged now.
func (a *Authenticator) Explain(ctx context.Context, key didresolver.Key, also webid.ID) (*Report, error) {
	claims, err := a.options.Resolver.Claims(ctx, key)
	if err != nil {
		return nil, err
	}
	list, err := a.candidates(ctx, key, claims, also)
	if err != nil {
		return nil, err
	}
	if err := a.loadAll(ctx, list); err != nil {
		return nil, err
	}
	report := &Report{DID: key.DID(), Npub: key.Npub(), Kind0: claims.Found, Links: []Link{}}
	for i := range list {
		report.Links = append(report.Links, a.explain(key, &list[i], claims, a.options.Now()))
	}
	if len(list) == 0 {
		report.Mend = "The key names no WebID and no profile here lists it. `nostrpod signup` makes a pod for it, and `nostrpod link` joins it to a WebID that you have."
	}
	return report, nil
}

func (a *Authenticator) explain(key didresolver.Key, c *candidate, claims didresolver.Claims, now time.Time) Link {
	link := Link{WebID: c.id, Claimed: c.claimed, Proof: c.proof(key, now), Backlink: c.err == nil && c.profile.SameAs(key)}
	if link.Holds = link.Proof != ""; link.Holds {
		return link
	}
	link.Failed, link.Reason, link.Mend = c.firstFailure(key, claims, now)
	if link.Failed == StepClaim {
		link.Mend += fmt.Sprintf(" Publish it to this server's relay, %s.", "ws"+a.options.URL[len("http"):])
	} else if !a.options.Profiles.IsLocal(c.id) {
		link.Mend += " This server notices a change on another host within five minutes."
	}
	return link
}

func (c *candidate) firstFailure(key didresolver.Key, claims didresolver.Claims, now time.Time) (failed Step, reason, mend string) {
	if c.err != nil {
		return StepProfile, c.err.Error(),
			"Check the WebID's spelling, and let everyone read its document as Turtle or JSON-LD."
	}
	if err := c.profile.Err(); err != nil {
		return StepSubject, err.Error(),
			"Name the WebID exactly as the document does, with its fragment, which is often #me."
	}
	if err := c.profile.Withdrawn(key, now); err != nil {
		return StepKey, err.Error(),
			"Use another key; or, if this one is still safe, remove that date from its entry in the profile."
	}
	addBacklink := fmt.Sprintf("Add this to the profile: <%s> <http://www.w3.org/2002/07/owl#sameAs> <%s> .", c.id, key.DID())
	switch declared := c.profile.Declares(key, now); {
	case !c.profile.SameAs(key) && !errors.Is(declared, webid.ErrNotListed):
		return StepKey, declared.Error(), "Correct that entry in the profile."
	case !c.profile.SameAs(key):
		return StepBacklink, "the profile neither lists the key nor is sameAs its DID", addBacklink
	case !claims.Found:
		return StepClaim, "the key has no kind 0 event here",
			fmt.Sprintf(`Sign a kind 0 event whose content has "alsoKnownAs": [%q].`, c.id)
	}
	return StepClaim, "the WebID is not among the first five URLs that the key's kind 0 event names",
		fmt.Sprintf(`Put %q first in "alsoKnownAs" in the content of the key's kind 0 event.`, c.id)
}
