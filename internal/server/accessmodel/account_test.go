package accessmodel

import (
	"fmt"
	"net/http"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

const api = "/.account/api/"

// manage returns a call of the account API. Its judge may add a verdict of its own.
func (r *run) manage(name string, detail any, by *actor, q request, judge func() verdict, done func(response)) operation {
	return operation{name: name, detail: fmt.Sprint(detail), by: by, request: q, done: done,
		judge: func() verdict { return then(r.model.atAccount(by.credential), judge()) }}
}

func always() verdict { return allowed }

// keyToAdd is a new key, or one that the profile does not declare.
func (r *run) keyToAdd() *key {
	old := filter(r.nostrKeys(), func(k *key) bool { l := r.model.card.keys[k.id]; return !l.authenticates && !l.expired })
	if len(old) == 0 || r.oneIn(2) {
		return r.newKey()
	}
	return pick(r, old...)
}

func (r *run) mayAdd(k *key) func() verdict {
	return func() verdict { return allowedIf(!r.model.revoked[k.id], keyNotAdded) }
}

func (r *run) addKey() {
	k := r.keyToAdd()
	r.do(r.manage("add", k.id, r.manager(), postJSON(api+"keys", object{"key": k.public}), r.mayAdd(k), func(response) { r.model.addKey(k.id) }))
}

func (r *run) linkKey() {
	k := r.keyToAdd()
	r.do(r.manage("link", k.id, r.manager(), r.node().Linking(r.name, k.nostr), r.mayAdd(k), func(response) {
		r.model.addKey(k.id)
		r.model.linked[k.id] = true
	}))
}

func (r *run) addKeyAsOperator() { r.offer(r.keyToAdd()) }

func (r *run) offer(k *key) {
	r.note("the operator adds %s", k.id)
	if err := r.node().AddKeyAsOperator(r.T, r.name, k.nostr); (err == nil) != (r.mayAdd(k)() == allowed) {
		r.Fatalf("the operator adds %s, and the error is %v", k.id, err)
	} else if err == nil {
		r.model.addKey(k.id)
		r.model.offered[k.id] = true
		r.seen.add("operator add allowed")
	}
}

func (r *run) adopt() {
	m := r.model
	k := prefer(r, r.nostrKeys(), func(k *key) bool { return m.declared(k.id) && !m.linked[k.id] })
	r.do(operation{
		name: "adopt", by: k.signer, request: request{URL: api + "?account=" + r.name},
		judge: func() verdict {
			if m.signsIn(k.id) || m.mayAdopt(k.id) {
				return allowed
			} else if m.declared(k.id) {
				return notLinked
			}
			return forbidden
		},
		done: func(response) { m.adopt(k.id) },
	})
}

func (r *run) revokeKey() {
	r.withKey(func(l listing) bool { return hasEntry(l) && !l.revoked }, func(k *key, _ listing) {
		force := r.oneIn(4)
		r.revoke(k, r.manager(), force)
	})
}

func (r *run) revoke(k *key, by *actor, force bool) {
	m := r.model
	r.do(r.manage("revoke", fmt.Sprint(k.id, " force=", force), by, postJSON(api+"keys/revoke", object{"key": m.card.keys[k.id].name, "force": force}),
		func() verdict { return allowedIf(force || m.with(m.withRevoked(k.id)).hasWayIn(), lastWayIn) },
		func(response) { m.setCard(m.withRevoked(k.id)) }))
}

func (r *run) toggleClaim() {
	m, anyKey := r.model, r.oneIn(3)
	r.flipClaim(prefer(r, r.nostrKeys(), func(k *key) bool { return anyKey || !m.isMember(k.id) && !m.revoked[k.id] }))
}

// flipClaim publishes a kind 0 that names the WebID, or one that takes that back. The relay
// accepts it from any key, because it mentions a member.
func (r *run) flipClaim(k *key) {
	m, name, content := r.model, "withdraw claim", object{}
	if m.claims[k.id] = !m.claims[k.id]; m.claims[k.id] {
		name, content = "claim", object{"alsoKnownAs": []string{r.webID}}
	}
	r.note("%s %s", name, k.id)
	r.serial++
	event := nostr.Event{CreatedAt: nostr.Now() - 100_000 + nostr.Timestamp(r.serial), Content: toJSON(content), Tags: nostr.Tags{{"p", r.auditor.Hex()}}}
	testkit.WantError(r.T, pick(r, r.relays...).Publish(r.Context(), k.nostr.Sign(r.T, event)), "")
	r.seen.add(name + " allowed")
}

// login is the e-mail address and the password. Each change sets the same password again, which
// must end what the old one began just as well.
func (r *run) login() object { return object{"email": r.name + "@example.org", "password": "secret"} }

func (r *run) setPassword() {
	by := r.manager()
	q := postJSON(api+"password", object{"email": r.login()["email"], "currentPassword": "secret", "newPassword": "secret"})
	if by.kind != cookie && r.oneIn(2) {
		q.Method, q.URL = http.MethodPut, "/idp/credentials"
	}
	r.doOrHold(r.manage("set password", q.URL, by, q, always, func(answer response) {
		if r.model.setPassword(); by.kind == cookie && by.via == password {
			r.addCookie(password, answer)
		}
	}))
}

func (r *run) signIn(name string, via means, q request) {
	r.do(operation{name: name, detail: string(via), request: q, done: func(answer response) { r.addCookie(via, answer) },
		judge: func() verdict { return allowedIf(r.model.signsIn(via), unauthorized) }})
}

// signInByKey uses only keys that sign in, since any other gets a cookie with which to sign up.
func (r *run) signInByKey() {
	if keys := filter(r.nostrKeys(), func(k *key) bool { return r.model.signsIn(k.id) }); len(keys) > 0 {
		k := pick(r, keys...)
		r.signIn("sign in by key", k.id, request{Method: http.MethodPost, URL: "/idp/login/nostr", Key: k.nostr})
	}
}

func (r *run) usePassword() {
	switch {
	case !r.model.hasPassword:
		r.setPassword()
	case r.oneIn(3):
		r.signIn("sign in by password", password, postJSON("/idp/login/password", r.login()))
	default:
		r.do(operation{name: "get Bearer", request: postJSON("/idp/credentials", r.login()), judge: always, done: func(answer response) {
			r.addActor(r.model.begin(bearerToken, password, ""), withBearer(new(tokensOf(answer).Access)))
		}})
	}
}

type passkeyOptions struct{ Challenge string }

func (r *run) addPasskey() {
	by := r.manager()
	r.try(r.manage("passkey options", "", by, postJSON(api+"passkeys/options", object{}), always, func(answer response) {
		var options passkeyOptions
		answer.Decode(&options)
		k := &key{id: means(r.unique("passkey")), passkey: newPasskey()}
		k.public = encode(k.passkey.x)
		r.doOrHold(r.manage("add passkey", k.id, by, postJSON(api+"passkeys", k.passkey.create(options.Challenge)), always, func(response) {
			r.keys = append(r.keys, k)
			r.model.passkeys[k.id] = true
			r.model.addKey(k.id)
		}))
	}))
}

func (r *run) signInByPasskey() {
	if keys := filter(r.keys, func(k *key) bool { return k.passkey != nil }); len(keys) > 0 {
		var options passkeyOptions
		answer := r.node().Do(r.T, postJSON("/idp/login/passkey/options", object{})).Want(http.StatusOK)
		answer.Decode(&options)
		k := pick(r, keys...)
		q := postJSON("/idp/login/passkey", k.passkey.assert(options.Challenge))
		q.Header = http.Header{"Cookie": answer.Header.Values("Set-Cookie")}
		r.signIn("sign in by passkey", k.id, q)
	}
}
