package doctor

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/webid"
)

const cidContext = "https://www.w3.org/ns/cid/v1"

var (
	shapeCheck  = Check{ID: "shape", Title: "It reads as a Controlled Identifier document"}
	issuerCheck = Check{ID: "issuer", Title: "It names an issuer for Solid apps"}
)

// profileChecks is a profile and its checks: document for loading it, and contents for what it
// says. Profile is nil if it could not be loaded.
type profileChecks struct {
	*webid.Profile
	document, contents []Check
}

// PublicProfile returns a profile and the checks on loading it. The profile is nil unless a
// stranger could read it. That is stricter than the bridge, which reads the profiles in this
// server's pods even if they are private.
func (d *Doctor) PublicProfile(ctx context.Context, id webid.ID) (*webid.Profile, []Check, error) {
	profile, steps, err := d.Auth.ExplainProfile(ctx, id)
	if err != nil {
		return nil, nil, err
	}
	if profile != nil && d.Pods.Hosts(id.Document()) {
		_, err := d.Pods.Public(ctx, id.Document(), d.MaxProfile)
		if errors.Is(err, fetch.ErrNotFound) {
			hidden := profileCheck.with(Fail, "The profile is not public, so only this server can check it.", "Let anyone read "+id.Document()+".")
			return nil, []Check{hidden.withRemedy(Publish)}, nil
		}
		// A refusal means that the profile cannot be converted to JSON-LD, but it is still
		// public.
		if _, refused := fault.As(err); err != nil && !refused {
			return nil, nil, err
		}
	}
	var checks []Check
	for _, step := range steps {
		checks = append(checks, checkOf(step))
	}
	return profile, checks, nil
}

func (d *Doctor) examineProfile(ctx context.Context, id webid.ID) (e profileChecks, err error) {
	if e.Profile, e.document, err = d.PublicProfile(ctx, id); e.Profile == nil {
		return e, err
	}
	e.contents = append(e.contents, d.checkShape(ctx, id, e.Profile))
	for _, key := range Keys(e.Profile, d.Now()) {
		e.contents = append(e.contents, key.check())
	}
	e.contents = append(e.contents, d.checkIssuer(ctx, e.Profile))
	return e, nil
}

// checkShape checks that a verifier with only a JSON parser could read the profile.
func (d *Doctor) checkShape(ctx context.Context, id webid.ID, profile *webid.Profile) Check {
	var doc fetch.Document
	var err error
	if d.Pods.Hosts(id.Document()) {
		doc, err = d.Pods.Public(ctx, id.Document(), d.MaxProfile)
	} else {
		doc, err = d.Fetcher.Get(ctx, id.Document(), "application/ld+json, application/cid, application/json")
	}
	if errors.Is(err, fetch.ErrBusy) || fault.KindOf(err) == fault.Unavailable {
		return shapeCheck.unchecked(err.Error())
	}
	warn := func(detail, mend string) Check {
		return shapeCheck.with(Warn, detail+" This server copes; a verifier that reads plain JSON does not.", mend).withRemedy(Restore)
	}
	var top map[string]json.RawMessage
	if err != nil || json.Unmarshal(bytes.TrimPrefix(doc.Body, []byte("\ufeff")), &top) != nil {
		return warn("It cannot be had as one JSON object.", "Also serve it as application/ld+json, in compact form.")
	}
	var subject string
	_, _ = json.Unmarshal(top["@id"], &subject), json.Unmarshal(top["id"], &subject) // Either will do.
	contexts := strings.ReplaceAll(string(top["@context"]), `\/`, "/")
	declares := slices.ContainsFunc(Keys(profile, d.Now()), func(k Key) bool { return k.CID })
	switch {
	case subject != string(id):
		return warn("Its top object's id is not the WebID, written in full.", fmt.Sprintf(`Make the top object the one with "id": %q.`, id))
	case top["@context"] != nil && !strings.Contains(contexts, cidContext):
		return warn("Its @context lacks the CID vocabulary.", fmt.Sprintf(`Put %q first in "@context".`, cidContext))
	case declares && top["authentication"] == nil:
		return warn(`Its keys are not under a member named "authentication".`, "Write it with the terms of the CID context.")
	}
	return shapeCheck.passed("")
}

func (d *Doctor) checkIssuer(ctx context.Context, profile *webid.Profile) Check {
	issuers := profile.Issuers()
	if len(issuers) == 0 {
		return issuerCheck.with(Warn, "It has no solid:oidcIssuer, so Solid apps cannot sign its owner in.",
			fmt.Sprintf("Add this to the profile: <%s> <http://www.w3.org/ns/solid/terms#oidcIssuer> <%s> .", profile.ID(), d.issuerFor(profile.ID()))).withRemedy(Restore)
	}
	if profile.NamesIssuer(d.URL.String()) {
		return issuerCheck.passed(d.URL.String())
	}
	var discovery struct{ Issuer string }
	doc, err := d.Fetcher.Get(ctx, issuers[0]+"/.well-known/openid-configuration", "application/json")
	if errors.Is(err, fetch.ErrBusy) {
		return issuerCheck.unchecked(err.Error())
	}
	if err == nil && (json.Unmarshal(doc.Body, &discovery) != nil || strings.TrimSuffix(discovery.Issuer, "/") != issuers[0]) {
		err = fmt.Errorf("the discovery document of %s calls the issuer %.200q", issuers[0], discovery.Issuer)
	}
	if err != nil {
		return issuerCheck.with(Warn, sentence(err.Error()), "Name an issuer that works, spelled as its discovery document spells it.").withRemedy(Restore)
	}
	return issuerCheck.passed(issuers[0])
}

func (d *Doctor) issuerFor(id webid.ID) string {
	if d.Pods.Hosts(id.Document()) {
		return d.URL.String()
	}
	return "https://your-issuer.example"
}

// Key is one key entry of a profile, and what it can be used for.
type Key struct {
	// Name is the fragment of its id, which a JWT gives as kid.
	Name string
	// Nostr is nil unless this is a Nostr key.
	Nostr *didresolver.Key
	// CID reports whether the key is listed under authentication, and so can sign LWS-CID
	// JWTs.
	CID     bool
	Revoked bool
	Problem string
}

// Keys lists the key entries of a profile.
func Keys(profile *webid.Profile, now time.Time) (keys []Key) {
	for _, entry := range profile.Entries(now) {
		_, fragment, _ := strings.Cut(entry.ID, "#")
		key := Key{Name: cmp.Or(fragment, entry.ID), Revoked: !entry.Revoked.IsZero()}
		if x, ok := entry.Key.Nostr(); ok {
			key.Nostr = (*didresolver.Key)(&x)
		}
		if entry.Err != nil {
			key.Problem = entry.Err.Error()
		} else if key.CID = !strings.HasPrefix(entry.ID, "did:"); !key.CID {
			key.Name = "named by sameAs"
		}
		keys = append(keys, key)
	}
	return keys
}

func (k Key) check() Check {
	check := Check{ID: "key", Title: "The key " + k.Name + " can be used"}
	switch {
	case k.Revoked:
		return check.with(Skip, "It is revoked, and signs nothing.", "")
	case k.Problem != "":
		cause, mend := splitAdvice(k.Problem)
		return check.with(Warn, cause+" As an entry it serves neither NIP-98 nor LWS-CID.", cmp.Or(mend, "Correct that entry in the profile, or remove it."))
	case k.Nostr == nil:
		return check.passed("LWS-CID: yes. NIP-98: no, since it is not a Nostr key.")
	case !k.CID:
		return check.passed("NIP-98: yes, while the key's kind 0 names the WebID. LWS-CID: no, since it is not listed under authentication.")
	}
	return check.passed("NIP-98: yes. LWS-CID: yes.")
}
