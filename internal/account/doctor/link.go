package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/kind0"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	maxRelays     = 3
	relayPatience = 5 * time.Second
)

var (
	foundCheck    = Check{ID: "kind0", Title: "The key has a Nostr profile (kind 0)"}
	claimCheck    = Check{ID: "claim", Title: "That profile names the WebID"}
	profileCheck  = Check{ID: "profile", Title: "The WebID's document can be fetched"}
	subjectCheck  = Check{ID: "subject", Title: "The document describes the WebID"}
	backlinkCheck = Check{ID: "backlink", Title: "The WebID names the key back"}
	entryCheck    = Check{ID: "entry", Title: "The profile's entry for the key is sound"}
)

var stepChecks = map[bridge.Step]Check{
	bridge.StepClaim: claimCheck.remedied(Claim), bridge.StepProfile: profileCheck, bridge.StepSubject: subjectCheck,
	bridge.StepBacklink: backlinkCheck.remedied(Link), bridge.StepKey: entryCheck.remedied(Link),
}

// checkOf words a step of the bridge's.
func checkOf(step bridge.Check) Check {
	if step.Passed {
		return stepChecks[step.Step].remedied("").passed("")
	}
	return stepChecks[step.Step].with(Fail, sentence(step.Reason), step.Mend)
}

func linkFinding(key didresolver.Key, link bridge.Link, found Check, profile examined) Finding {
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
			entry[i].Remedy = "" // A withdrawn key is never taken back.
		}
	}
	entry = slices.DeleteFunc(entry, func(c Check) bool { return c.Status == Pass })
	checks := slices.Concat([]Check{found}, step(bridge.StepClaim), profile.document, backlink, entry, profile.contents)
	for i := range checks {
		// What fails in a link that holds is only a weakness.
		if checks[i].Status == Fail && link.Holds {
			checks[i].Status = Warn
		}
	}
	finding := Outline(key, link)
	finding.Checks = checks
	return finding
}

// Outline is a link's two directions, without the checks.
func Outline(key didresolver.Key, link bridge.Link) Finding {
	return Finding{
		Title: "Link", Key: &key, WebID: link.WebID, Holds: link.Holds, Claimed: link.Claimed,
		Returned: link.Holds || link.Failed == bridge.StepClaim,
	}
}

// checkKind0 asks other relays for a kind 0 that this server lacks, and returns
// the WebIDs that it names. It stores nothing, so they do not count as claimed.
func (d *Doctor) checkKind0(ctx context.Context, key didresolver.Key, found bool, relays []string) (check Check, named []webid.ID, err error) {
	if found {
		return foundCheck.passed(""), nil, nil
	}
	check = foundCheck.with(Fail, "This server has none for the key.",
		"If the key has one elsewhere, add this server's relay in a Nostr app and save the profile again.")
	answers, err := sideBySide(relays[:min(len(relays), maxRelays)], func(relay string) (answer, error) { return d.ask(ctx, relay, key), nil })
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

type answer struct {
	versions []*nostr.Event
	note     string
}

func (d *Doctor) ask(ctx context.Context, relay string, key didresolver.Key) answer {
	ctx, cancel := context.WithTimeout(ctx, relayPatience)
	defer cancel()
	relay, err := relayclient.ParseURL(relay)
	if err != nil {
		return answer{note: "A relay's address is like wss://relay.example.com."}
	}
	transport, err := d.Fetcher.ForSocket(ctx, relay)
	if err != nil {
		return answer{note: fmt.Sprintf("%s was not asked: %v.", relay, err)}
	}
	// The cause would tell of the operator's network.
	silent := answer{note: relay + " did not answer."}
	conn, err := relayclient.DialWith(ctx, relay, transport)
	if err != nil {
		return silent
	}
	defer conn.Close()
	versions, err := conn.Query(ctx, nostr.Filter{Authors: []string{key.Hex()}, Kinds: []int{nostr.KindProfileMetadata}, Limit: 1})
	switch {
	case err != nil:
		return silent
	case len(versions) == 0:
		return answer{note: relay + " has none either."}
	}
	return answer{versions, relay + " has one."}
}
