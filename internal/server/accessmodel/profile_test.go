package accessmodel

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// profile is the card as plain JSON, which is how an app would edit it.
type profile struct {
	members object
	etag    string
}

const (
	certNS   = "http://www.w3.org/ns/auth/cert#"
	pastDate = "2020-01-01T00:00:00Z"
)

func (p profile) clone() profile {
	copied := profile{etag: p.etag}
	if err := json.Unmarshal([]byte(toJSON(p.members)), &copied.members); err != nil {
		panic(err)
	}
	return copied
}

// list returns the values of a member, which JSON-LD may write with or without an array.
func (p profile) list(member string) []any {
	if values, ok := p.members[member].([]any); ok || p.members[member] == nil {
		return values
	}
	return []any{p.members[member]}
}

func (p profile) has(member string, value any) bool { return slices.Contains(p.list(member), value) }

func (p profile) add(member string, value any) { p.members[member] = append(p.list(member), value) }

func (p profile) remove(member string, value any) {
	p.members[member] = slices.DeleteFunc(append([]any{}, p.list(member)...), func(v any) bool { return toJSON(v) == toJSON(value) })
}

func (p profile) entries(k *key) (found []object) {
	for _, entry := range p.list("verificationMethod") {
		if strings.Contains(toJSON(entry), k.public) {
			found = append(found, entry.(object))
		}
	}
	return found
}

func (p profile) dropEntries(k *key) {
	for _, entry := range p.entries(k) {
		p.remove("authentication", entry["id"])
		p.remove("verificationMethod", entry)
	}
}

// cardOf returns what a profile says, in the model's terms.
func (r *run) cardOf(p profile) card {
	c := card{keys: map[means]listing{}, issuer: p.has("oidcIssuer", r.issuer), certificate: strings.Contains(toJSON(p.members), r.modulus())}
	for _, k := range r.keys {
		l := listing{sameAs: k.nostr != nil && p.has("sameAs", k.nostr.DID())}
		for _, entry := range p.entries(k) {
			if !l.authenticates {
				l.name, l.authenticates = entry["id"].(string), p.has("authentication", entry["id"])
			}
			l.revoked, l.expired = l.revoked || entry["revoked"] != nil, l.expired || entry["expires"] != nil
		}
		c.keys[k.id] = l
	}
	return c
}

func (r *run) modulus() string { return fmt.Sprintf("%X", r.tlsKey.N) }

func (r *run) cardURL() string { return r.pod + "profile/card" }

// compareProfile reads the profile, which must be what the model expects.
func (r *run) compareProfile() {
	answer := r.node().Do(r.T, request{URL: r.cardURL(), Header: http.Header{"Accept": {"application/ld+json"}}}).Want(http.StatusOK)
	before := r.profile
	r.profile = profile{etag: answer.Header.Get("ETag")}
	answer.Decode(&r.profile.members)
	got, want := r.cardOf(r.profile), r.model.card
	for _, k := range r.keys {
		is, expected := got.keys[k.id], want.keys[k.id]
		if expected.name == serversChoice {
			hadIt := slices.ContainsFunc(before.entries(k), func(entry object) bool { return entry["id"] == is.name })
			if r.names[is.name] && !hadIt {
				r.Fatalf("the server has given %s the used name %s", k.id, is.name)
			}
			expected.name = is.name
			want.keys[k.id] = expected
		}
		if is != expected {
			r.Fatalf("the profile lists %s as %+v, and the model as %+v", k.id, is, expected)
		}
		r.names[is.name] = true
		if is.name != "" && k.nostr != nil {
			r.addJWT(k, is.name)
		}
	}
	if got.issuer != want.issuer || got.certificate != want.certificate {
		r.Fatalf("the profile is %+v, and the model has %+v", got, want)
	}
}

func (r *run) writeProfile(name, detail string, p profile, update string, ifMatch bool) operation {
	return r.writeProfileAs(r.controller(), name, detail, p, update, ifMatch)
}

// writeProfileAs puts a profile, or sends the update instead if there is one.
func (r *run) writeProfileAs(by *actor, name, detail string, p profile, update string, ifMatch bool) operation {
	q := request{Method: http.MethodPut, URL: r.cardURL(), Type: "application/ld+json", Body: toJSON(p.members)}
	switch {
	case update != "":
		q.Method, q.Type, q.Body = http.MethodPatch, "application/sparql-update", update
		detail += " (PATCH)"
	case ifMatch:
		q.Header = http.Header{"If-Match": {p.etag}}
		detail += " (If-Match)"
	}
	m, written, deliberate := r.model, r.cardOf(p), update != "" || ifMatch
	return operation{
		name: name, detail: detail, by: by, request: q,
		judge: func() verdict {
			// No limit in these runs lets an app write the profile, so Control adds nothing.
			return then(m.atPod(by.credential, "profile/", write), m.judgeCard(written, deliberate))
		},
		done: func(response) { m.writeCard(written, deliberate) },
	}
}

// edit writes the profile after a change, with or without If-Match.
func (r *run) edit(name string, k *key, change func(profile)) {
	p := r.profile.clone()
	change(p)
	r.do(r.writeProfile(name, string(k.id), p, "", r.oneIn(2)))
}

var predicates = map[string]string{
	"authentication": "https://w3id.org/security#authenticationMethod",
	"sameAs":         "http://www.w3.org/2002/07/owl#sameAs",
	"oidcIssuer":     "http://www.w3.org/ns/solid/terms#oidcIssuer",
}

// toggled returns the profile with a value added to a member or taken out of it, and the SPARQL
// update that does the same.
func (r *run) toggled(member, value string) (profile, string) {
	p, verb := r.profile.clone(), "INSERT"
	if p.has(member, value) {
		p.remove(member, value)
		verb = "DELETE"
	} else {
		p.add(member, value)
	}
	return p, fmt.Sprintf("%s DATA { <#me> <%s> <%s> }", verb, predicates[member], value)
}

// toggle makes that change in any of the three ways to write.
func (r *run) toggle(name string, detail means, member, value string) {
	p, update := r.toggled(member, value)
	update = pick(r, "", "", update)
	r.do(r.writeProfile(name, string(detail), p, update, r.oneIn(2)))
}

// withKey calls use with one of the keys whose listing passes the test, if there is any.
func (r *run) withKey(test func(listing) bool, use func(*key, listing)) {
	passed := filter(r.keys, func(k *key) bool { return test(r.model.card.keys[k.id]) && (r.target == "" || r.target == k.id) })
	if len(passed) == 0 {
		return
	}
	k := pick(r, passed...)
	use(k, r.model.card.keys[k.id])
}

func hasEntry(l listing) bool { return l.name != "" }

func inUse(l listing) bool { return l.authenticates && !l.revoked && !l.expired }

func (r *run) takeKeyOut() {
	r.withKey(inUse, func(k *key, l listing) { r.toggle("take out", k.id, "authentication", l.name) })
}

func (r *run) putKeyBack() {
	evenRevoked := r.oneIn(5)
	r.withKey(func(l listing) bool { return hasEntry(l) && !l.authenticates && (evenRevoked || !l.revoked) },
		func(k *key, l listing) { r.toggle("put back", k.id, "authentication", l.name) })
}

func (r *run) dropEntry() {
	r.withKey(hasEntry, func(k *key, _ listing) { r.edit("drop entry", k, func(p profile) { p.dropEntries(k) }) })
}

func (r *run) reuseName() {
	r.withKey(hasEntry, func(k *key, l listing) {
		next := r.newKey()
		r.edit("reuse name", k, func(p profile) {
			p.dropEntries(k)
			p.add("verificationMethod", object{"id": l.name, "type": "Multikey", "controller": r.webID, "publicKeyMultibase": "fe70102" + next.public})
			p.add("authentication", l.name)
		})
	})
}

func (r *run) revokeByEdit() {
	r.withKey(hasEntry, func(k *key, _ listing) {
		r.edit("revoke by edit", k, func(p profile) { p.entries(k)[0]["revoked"] = pastDate })
	})
}

func (r *run) expireKey() {
	r.withKey(inUse, func(k *key, _ listing) {
		r.edit("expire", k, func(p profile) {
			for _, entry := range p.entries(k) {
				entry["expires"] = pastDate
			}
		})
	})
}

func (r *run) extendKey() {
	r.withKey(func(l listing) bool { return l.expired }, func(k *key, _ listing) {
		r.edit("extend", k, func(p profile) {
			for _, entry := range p.entries(k) {
				delete(entry, "expires")
			}
		})
	})
}

func (r *run) toggleSameAs() {
	anyKey := r.oneIn(2)
	k := prefer(r, r.nostrKeys(), func(k *key) bool { return anyKey || r.model.claims[k.id] && !r.model.declared(k.id) })
	name := "add sameAs"
	if r.model.card.keys[k.id].sameAs {
		name = "remove sameAs"
	}
	r.toggle(name, k.id, "sameAs", k.nostr.DID())
}

func (r *run) toggleIssuer() {
	name := "name issuer"
	if r.model.card.issuer {
		name = "drop issuer"
	}
	r.toggle(name, "", "oidcIssuer", r.issuer)
}

func (r *run) toggleCertificate() {
	p, name := r.profile.clone(), "add certificate"
	if r.model.card.certificate {
		name = "drop certificate"
		maps.DeleteFunc(p.members, func(_ string, value any) bool { return strings.Contains(toJSON(value), r.modulus()) })
	} else {
		p.members[certNS+"key"] = object{certNS + "modulus": r.modulus(), certNS + "exponent": r.tlsKey.E}
	}
	r.do(r.writeProfile(name, "", p, "", r.oneIn(2)))
}

func (r *run) copyProfile() {
	r.note("take copy %d of the profile", len(r.copies))
	r.copies = append(r.copies, r.profile)
}

func (r *run) putStaleCopy() {
	if len(r.copies) > 0 {
		i := max(0, len(r.copies)-1-r.random.IntN(2))
		r.doOrHold(r.writeProfile("stale PUT", fmt.Sprint("of copy ", i), r.copies[i], "", false))
	}
}

func (r *run) holdProfile() {
	r.hold(r.writeProfile("stale PUT", "of the profile as it is", r.profile, "", false))
}
