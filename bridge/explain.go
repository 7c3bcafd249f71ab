package bridge

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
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
	// StepKey checks the profile's entries for the key, if it has any.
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
	Kind0 bool `json:"kind0"`
	// Unchecked means that a fetch limit kept the kind 0 event from being looked up,
	// so the key may have more links.
	Unchecked bool   `json:"unchecked,omitempty"`
	Links     []Link `json:"links"`
	// Mend tells the holder of a key that has no links what to do next.
	Mend string `json:"mend,omitempty"`
}

// Link says whether one WebID is proven for a key, and if not, why.
type Link struct {
	WebID webid.ID `json:"webId"`
	// Holds reports whether the WebID is proven for the key, and Proof says how.
	Holds bool  `json:"holds"`
	Proof Proof `json:"proof,omitempty"`
	// Claimed reports whether the key's kind 0 names the WebID. If it does not, the
	// profile's owner may have listed the key without its holder's consent.
	Claimed bool `json:"claimed"`
	// Backlink reports whether the WebID is sameAs the key's DID.
	Backlink bool `json:"backlink"`

	// If the link does not hold, Failed is the step to blame, Reason says what is
	// wrong, and Mend says how to fix it.
	Failed Step   `json:"failed,omitempty"`
	Reason string `json:"reason,omitempty"`
	Mend   string `json:"mend,omitempty"`
	// Unchecked means that Failed could not be checked, so the link may yet hold.
	Unchecked bool `json:"unchecked,omitempty"`
	// Checks are the steps that could be taken. A link may hold though one fails.
	Checks []Check `json:"checks"`
}

// Check is the outcome of one step. If it failed, Reason says why and Mend says how
// to fix it.
type Check struct {
	Step   Step `json:"step"`
	Passed bool `json:"passed"`
	// Unchecked means that a fetch limit kept the step from being taken.
	Unchecked bool   `json:"unchecked,omitempty"`
	Reason    string `json:"reason,omitempty"`
	Mend      string `json:"mend,omitempty"`
}

// claimsLookup is a key's claims. limitErr is set if a fetch limit kept them from
// being looked up, which a report explains like any other failed step.
type claimsLookup struct {
	didresolver.Claims
	limitErr error
}

func (a *Authenticator) lookUpClaims(ctx context.Context, key didresolver.Key) (claimsLookup, error) {
	claims, err := a.options.Resolver.Claims(ctx, key)
	if errors.Is(err, fetch.ErrBusy) {
		return claimsLookup{limitErr: err}, nil
	}
	return claimsLookup{Claims: claims}, err
}

// Explain checks each WebID that key claims or is listed by, exactly as a signed
// request would be checked now. Unless also is "", it checks that WebID too.
func (a *Authenticator) Explain(ctx context.Context, key didresolver.Key, also webid.ID) (*Report, error) {
	claims, err := a.lookUpClaims(ctx, key)
	if err != nil {
		return nil, err
	}
	list, err := a.candidates(ctx, key, claims.Claims, also)
	if err != nil {
		return nil, err
	}
	if err := a.loadAll(ctx, list); err != nil {
		return nil, err
	}
	report := &Report{DID: key.DID(), Npub: key.Npub(), Kind0: claims.Found, Unchecked: claims.limitErr != nil, Links: []Link{}}
	for i := range list {
		report.Links = append(report.Links, a.explain(key, &list[i], claims, a.options.Now()))
	}
	switch {
	case len(list) > 0:
	case claims.limitErr != nil:
		report.Mend = fmt.Sprintf("The key's kind 0 event could not be looked up: %v.", claims.limitErr)
	default:
		report.Mend = "The key names no WebID and no profile here lists it. `nostrpod signup` makes a pod for it, and `nostrpod link` joins it to a WebID that you have."
	}
	return report, nil
}

// ExplainLink is Explain for one WebID.
func (a *Authenticator) ExplainLink(ctx context.Context, key didresolver.Key, id webid.ID) (Link, error) {
	claims, err := a.lookUpClaims(ctx, key)
	if err != nil {
		return Link{}, err
	}
	list := []candidate{{id: id, claimed: slices.Contains(claims.WebIDs, string(id))}}
	if err := a.loadAll(ctx, list); err != nil {
		return Link{}, err
	}
	return a.explain(key, &list[0], claims, a.options.Now()), nil
}

// ExplainProfile makes the checks that need no key. The profile is nil if one fails.
func (a *Authenticator) ExplainProfile(ctx context.Context, id webid.ID) (*webid.Profile, []Check, error) {
	list := []candidate{{id: id}}
	if err := a.loadAll(ctx, list); err != nil {
		return nil, nil, err
	}
	checks, readable := list[0].checkDocument()
	if !readable {
		return nil, a.noteCacheDelay(id, checks), nil
	}
	return list[0].profile, checks, nil
}

func (a *Authenticator) explain(key didresolver.Key, c *candidate, claims claimsLookup, now time.Time) Link {
	link := Link{WebID: c.id, Claimed: c.claimed, Proof: c.proof(key, now), Backlink: c.err == nil && c.profile.SameAs(key)}
	checks, readable := c.checkDocument()
	if readable {
		checks = append(checks, c.checkKey(key, now)...)
	}
	link.Checks = append(a.noteCacheDelay(c.id, checks), a.checkClaim(c, claims))
	if link.Holds = link.Proof != ""; link.Holds {
		return link
	}
	for _, check := range link.Checks {
		// A two-way link needs no valid entry for the key, as long as no entry is revoked
		// or expired.
		optional := check.Step == StepKey && link.Backlink && c.profile.Withdrawn(key, now) == nil
		if !check.Passed && !optional {
			link.Failed, link.Reason, link.Mend, link.Unchecked = check.Step, check.Reason, check.Mend, check.Unchecked
			break
		}
	}
	return link
}

func pass(step Step) Check { return Check{Step: step, Passed: true} }

func fail(step Step, reason, advice string) Check {
	return Check{Step: step, Reason: reason, Mend: advice}
}

func unchecked(step Step, reason string) Check {
	return Check{Step: step, Unchecked: true, Reason: reason, Mend: "Nothing may be wrong. Try again in a moment."}
}

// noteCacheDelay adds to the advice for a remote profile that a fix takes time to
// show, because such profiles are cached.
func (a *Authenticator) noteCacheDelay(id webid.ID, checks []Check) []Check {
	for i := range checks {
		if !checks[i].Passed && !checks[i].Unchecked && !a.options.Profiles.IsLocal(id) {
			checks[i].Mend += " This server notices a change on another host within five minutes."
		}
	}
	return checks
}

func (c *candidate) checkDocument() (checks []Check, readable bool) {
	if errors.Is(c.err, fetch.ErrBusy) {
		return []Check{unchecked(StepProfile, c.err.Error())}, false
	}
	if c.err != nil {
		return []Check{fail(StepProfile, c.err.Error(), "Check the WebID's spelling, and let everyone read its document as Turtle or JSON-LD.")}, false
	}
	if err := c.profile.Err(); err != nil {
		return []Check{pass(StepProfile), fail(StepSubject, err.Error(), "Name the WebID exactly as the document does, with its fragment, which is often #me.")}, false
	}
	return []Check{pass(StepProfile), pass(StepSubject)}, true
}

// checkKey leaves StepKey out if the profile has no entry for the key.
func (c *candidate) checkKey(key didresolver.Key, now time.Time) (checks []Check) {
	withdrawn, declared := c.profile.Withdrawn(key, now), c.profile.Declares(key, now)
	reason := "the profile lists the key, but is not sameAs its DID"
	switch {
	case declared == nil:
		checks = append(checks, pass(StepKey))
	case withdrawn != nil:
		// Skip the backlink check, whose advice would be to link to a revoked or expired
		// key.
		return []Check{fail(StepKey, withdrawn.Error(), "Use another key. A revocation is final, but if the key has only expired and is still safe, remove that date from its entry in the profile.")}
	case errors.Is(declared, webid.ErrNotListed):
		reason = "the profile neither lists the key nor is sameAs its DID"
	default:
		checks = append(checks, fail(StepKey, declared.Error(), "Correct that entry in the profile."))
	}
	if c.profile.SameAs(key) {
		return append(checks, pass(StepBacklink))
	}
	return append(checks, fail(StepBacklink, reason,
		fmt.Sprintf("Add this to the profile: <%s> <http://www.w3.org/2002/07/owl#sameAs> <%s> .", c.id, key.DID())))
}

func (a *Authenticator) checkClaim(c *candidate, claims claimsLookup) Check {
	publish := fmt.Sprintf(" Publish it to this server's relay, %s.", "ws"+a.options.URL[len("http"):])
	switch {
	case c.claimed:
		return pass(StepClaim)
	case claims.limitErr != nil:
		return unchecked(StepClaim, "the key's kind 0 event could not be looked up: "+claims.limitErr.Error())
	case !claims.Found:
		return fail(StepClaim, "the key has no kind 0 event here",
			fmt.Sprintf(`Sign a kind 0 event whose content has "alsoKnownAs": [%q].`, c.id)+publish)
	}
	return fail(StepClaim, "the WebID is not among the first five URLs that the key's kind 0 event names",
		fmt.Sprintf(`Put %q first in "alsoKnownAs" in the content of the key's kind 0 event.`, c.id)+publish)
}
