package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/nostr/kind0"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	maxRelays    = 3
	relayTimeout = 5 * time.Second
)

var (
	kind0Check    = Check{ID: "kind0", Title: "The key has a Nostr profile (kind 0)"}
	claimCheck    = Check{ID: "claim", Title: "That profile names the WebID"}
	profileCheck  = Check{ID: "profile", Title: "The WebID's document can be fetched"}
	subjectCheck  = Check{ID: "subject", Title: "The document describes the WebID"}
	backlinkCheck = Check{ID: "backlink", Title: "The WebID names the key back"}
	entryCheck    = Check{ID: "entry", Title: "The profile's entry for the key is sound"}
)

var stepChecks = map[bridge.Step]Check{
	bridge.StepClaim: claimCheck.withRemedy(Claim), bridge.StepProfile: profileCheck, bridge.StepSubject: subjectCheck,
	bridge.StepBacklink: backlinkCheck.withRemedy(Link), bridge.StepKey: entryCheck.withRemedy(Link),
}

// checkOf turns one of the bridge's steps into a Check.
func checkOf(step bridge.Check) Check {
	if step.Passed {
		return stepChecks[step.Step].withRemedy("").passed("")
	}
	if step.Unchecked {
		return stepChecks[step.Step].unchecked(step.Reason)
	}
	return stepChecks[step.Step].with(Fail, sentence(step.Reason), step.Mend)
}

// stepLimit returns the reason if a fetch limit kept a step from being checked, or else "".
func stepLimit(link bridge.Link, step bridge.Step) string {
	for _, check := range link.Checks {
		if check.Step == step && check.Unchecked {
			return check.Reason
		}
	}
	return ""
}

// kind0Limit returns the reason if a fetch limit kept the key's kind 0 from being looked
// up, or else "".
func kind0Limit(report *bridge.Report) (reason string) {
	if report.Unchecked && len(report.Links) == 0 {
		return report.Mend
	}
	for _, link := range report.Links {
		reason = cmp.Or(reason, stepLimit(link, bridge.StepClaim))
	}
	return reason
}

// linkFinding puts the checks on a link, on its key's kind 0 and on its profile in order.
func linkFinding(key didresolver.Key, link bridge.Link, found Check, profile profileChecks) Finding {
	finding := LinkSummary(key, link)
	// The bridge loads the profile separately, so only its load may have met a limit.
	if reason := stepLimit(link, bridge.StepProfile); reason != "" {
		profile.document = []Check{profileCheck.unchecked(reason)}
	}
	step := func(name bridge.Step) []Check {
		at := slices.IndexFunc(link.Checks, func(c bridge.Check) bool { return c.Step == name })
		if at < 0 {
			return nil
		}
		return []Check{checkOf(link.Checks[at])}
	}
	backlink, entry := step(bridge.StepBacklink), step(bridge.StepKey)
	if backlink == nil {
		backlink = []Check{backlinkCheck.with(Skip, "", "")}
		for i := range entry {
			entry[i].Remedy = "" // Never offer to link a revoked or expired key again.
		}
	}
	entry = slices.DeleteFunc(entry, func(c Check) bool { return c.Status == Pass })
	checks := slices.Concat([]Check{found}, step(bridge.StepClaim), profile.document, backlink, entry, profile.contents)
	for i := range checks {
		// A failed check is only a warning if the link holds anyway, or may hold once it can
		// be checked.
		if checks[i].Status == Fail && (link.Holds || finding.Unchecked) {
			checks[i].Status = Warn
		}
	}
	finding.Checks = checks
	return finding
}

// LinkSummary returns a Finding that has the state of a link's two directions, but no checks.
func LinkSummary(key didresolver.Key, link bridge.Link) Finding {
	return Finding{
		Title: "Link", Key: &key, WebID: link.WebID, Holds: link.Holds, Claimed: link.Claimed,
		Returned:  link.Holds || link.Failed == bridge.StepClaim,
		Unchecked: link.Unchecked || link.Holds && stepLimit(link, bridge.StepClaim) != "",
	}
}

// lookUpKind0 has the resolver look for the key's kind 0, and then does checkKind0.
func (d *Doctor) lookUpKind0(ctx context.Context, key didresolver.Key, relays []string) (Check, error) {
	claims, err := d.Resolver.Claims(ctx, key)
	if errors.Is(err, fetch.ErrBusy) {
		return kind0Check.unchecked(err.Error()), nil
	} else if err != nil {
		return Check{}, err
	}
	check, _, err := d.checkKind0(ctx, key, claims.Found, relays)
	return check, err
}

// checkKind0 passes if this server has found the key's kind 0. Otherwise it asks the given
// relays for one, and returns the WebIDs that it names. That event is not stored, so those
// WebIDs do not count as claimed.
func (d *Doctor) checkKind0(ctx context.Context, key didresolver.Key, found bool, relays []string) (check Check, named []webid.ID, err error) {
	if found {
		return kind0Check.passed(""), nil, nil
	}
	check = kind0Check.with(Fail, "This server has none for the key.",
		"If the key has one elsewhere, add this server's relay in a Nostr app and save the profile again.")
	answers, err := mapConcurrently(relays[:min(len(relays), maxRelays)], func(relay string) (relayAnswer, error) { return d.askRelay(ctx, relay, key), nil })
	var versions []*nostr.Event
	for _, a := range answers {
		check.Detail += " " + a.note
		versions = append(versions, a.versions...)
	}
	if len(versions) == 0 {
		return check, nil, err
	}
	check.Mend = fmt.Sprintf("Publish it to this server's relay, %s: a link is judged by what this server holds.", d.URL.WebSocket())
	for _, claim := range didresolver.ClaimsOf(kind0.Newest(versions)).WebIDs {
		if id, err := webid.ParseID(claim); err == nil {
			named, check.Detail = append(named, id), fmt.Sprintf("%s It names <%s>.", check.Detail, id)
		}
	}
	return check, named, err
}

// relayAnswer is the kind 0 events that one relay has, and a sentence about that for the
// report.
type relayAnswer struct {
	versions []*nostr.Event
	note     string
}

func (d *Doctor) askRelay(ctx context.Context, relay string, key didresolver.Key) relayAnswer {
	ctx, cancel := context.WithTimeout(ctx, relayTimeout)
	defer cancel()
	relay, err := relayclient.ParseURL(relay)
	if err != nil {
		return relayAnswer{note: "A relay's address is like wss://relay.example.com."}
	}
	transport, err := d.Fetcher.ForSocket(ctx, relay)
	if err != nil {
		return relayAnswer{note: fmt.Sprintf("%s was not asked: %v.", relay, err)}
	}
	// The cause is hidden, as it could reveal the operator's network.
	noAnswer := relayAnswer{note: relay + " did not answer."}
	conn, err := relayclient.DialWith(ctx, relay, transport)
	if err != nil {
		return noAnswer
	}
	defer conn.Close()
	versions, err := conn.Query(ctx, nostr.Filter{Authors: []string{key.Hex()}, Kinds: []int{nostr.KindProfileMetadata}, Limit: 1})
	switch {
	case err != nil:
		return noAnswer
	case len(versions) == 0:
		return relayAnswer{note: relay + " has none either."}
	}
	return relayAnswer{versions, relay + " has one."}
}
