package accessmodel

import (
	"maps"
	"slices"
)

// verdict is "allowed", or the status of a refusal, followed by its code where that matters.
type verdict string

const (
	allowed      verdict = "allowed"
	badGrant     verdict = "400"
	unauthorized verdict = "401"
	forbidden    verdict = "403"
	notLinked    verdict = "403 key-not-linked"
	keyRevoked   verdict = "409 key-revoked"
	keyNotAdded  verdict = "409 key-not-added"
	lastWayIn    verdict = "409 last-sign-in-method"
)

func allowedIf(ok bool, otherwise verdict) verdict {
	if ok {
		return allowed
	}
	return otherwise
}

// A means is a Nostr key, a passkey or the password.
type means string

const password means = "password"

// listing is what the profile says of one key.
type listing struct {
	// name is that of the key's entry, and is empty if it has none.
	name                                    string
	authenticates, sameAs, revoked, expired bool
}

// card is the profile. Its issuer is a foreign one, and its certificate is for WebID-TLS.
type card struct {
	keys                map[means]listing
	issuer, certificate bool
}

type folder string

const (
	appFolder     folder = "app/"
	privateFolder folder = "data/"
	sharedFolder  folder = "shared/"
)

// limit is what the user allows an app or a script. An empty folder is the whole pod.
type limit struct {
	folder   folder
	readOnly bool
}

// An app is a site or a script.
type app string

// sharing is the ACL of sharedFolder. Those whom it names may read and write.
type sharing struct {
	keys  map[means]bool
	group bool
}

type kind string

const (
	nip98Event       kind = "NIP-98"
	blossomToken     kind = "Blossom token"
	selfSignedJWT    kind = "self-signed JWT"
	exchangedJWT     kind = "token for a JWT"
	exchangedIDToken kind = "token for an ID token"
	bearerToken      kind = "password Bearer"
	cookie           kind = "cookie"
	appToken         kind = "app token"
	scriptToken      kind = "script token"
	foreignToken     kind = "foreign token"
	certificate      kind = "WebID-TLS"
)

// credential is what the model knows of one.
type credential struct {
	kind kind
	// via signs the credential or began it, and endings is model.endings[via] at that time.
	via     means
	endings int
	// keyName is the kid of a self-signed JWT, which a token for that JWT needs too.
	keyName string
	// app holds the credential, and removals is model.removals[app] when it was issued.
	app      app
	removals int
	// consent is set for a sign-in that rests on a remembered one.
	consent *credential
}

// model is one account.
type model struct {
	card        card
	hasPassword bool
	passkeys    map[means]bool
	// linked keys were proved by their holders, offered ones were added by the operator,
	// and claims are the keys whose kind 0 names the WebID.
	linked, offered, claims map[means]bool
	// revoked is final. unlinked keys have had their sameAs removed by the server.
	revoked, unlinked map[means]bool
	// endings counts how often a key has been taken out, or the password changed.
	endings map[means]int

	limits   map[app]limit
	removals map[app]int
	consents []credential

	sharing sharing
	group   map[means]bool
}

func newModel() *model {
	return &model{
		card: card{keys: map[means]listing{}}, passkeys: map[means]bool{},
		linked: map[means]bool{}, offered: map[means]bool{}, claims: map[means]bool{}, revoked: map[means]bool{}, unlinked: map[means]bool{},
		endings: map[means]int{}, limits: map[app]limit{}, removals: map[app]int{},
	}
}

// Keys.

func (m *model) usable(k means) bool {
	return !m.revoked[k] && !m.card.keys[k].revoked && !m.card.keys[k].expired
}

func (m *model) declared(k means) bool { return m.usable(k) && m.card.keys[k].authenticates }

// admitted keys are those that the profile lets act, at once or after a claim.
func (m *model) admitted(k means) bool { return m.declared(k) || m.usable(k) && m.card.keys[k].sameAs }

func (m *model) isWebID(k means) bool { return m.declared(k) || m.admitted(k) && m.claims[k] }

func (m *model) isMember(k means) bool { return m.linked[k] && m.declared(k) }

func (m *model) signsIn(k means) bool {
	switch {
	case k == password:
		return m.hasPassword
	case m.passkeys[k]:
		return m.declared(k)
	}
	return m.isMember(k) || m.claims[k] && m.isWebID(k)
}

func (m *model) mayAdopt(k means) bool { return m.offered[k] && m.declared(k) }

// adopt links a key that names the account, unless it signs in already.
func (m *model) adopt(k means) {
	if !m.signsIn(k) {
		m.linked[k] = true
		m.addKey(k)
	}
}

func (m *model) anyKey(is func(means) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(m.card.keys)), is)
}

func (m *model) hasWayIn() bool { return m.hasPassword || m.anyKey(m.signsIn) || m.anyKey(m.mayAdopt) }

// with returns the model as it would be with another card.
func (m *model) with(c card) *model {
	next := *m
	next.card = c
	return &next
}

// stored returns a written card without the sameAs links that the server removes. A write is
// deliberate if it is a PATCH or has If-Match.
func (m *model) stored(written card, deliberate bool) card {
	written.keys = maps.Clone(written.keys)
	for k, l := range written.keys {
		if m.with(written).declared(k) {
			continue
		}
		was := m.card.keys[k]
		// Dropping the entry of an expired or revoked key takes it out too.
		takenOut := m.declared(k) || was.sameAs && (was.expired || was.revoked) && !l.expired && !l.revoked
		broughtBack := m.unlinked[k] && !was.sameAs && !deliberate
		if takenOut || broughtBack {
			l.sameAs = false
			written.keys[k] = l
		}
	}
	return written
}

func (m *model) judgeCard(written card, deliberate bool) verdict {
	for k := range m.revoked {
		was, is := m.card.keys[k], written.keys[k]
		if is.name != "" && !is.revoked || is.authenticates && !was.authenticates || is.sameAs && !was.sameAs {
			return keyRevoked
		}
	}
	next := m.with(m.stored(written, deliberate))
	// An account that nobody can sign in to still keeps the last key that opens its pod.
	loses := m.hasWayIn() || m.anyKey(m.admitted) && !next.anyKey(next.admitted)
	return allowedIf(next.hasWayIn() || !loses, lastWayIn)
}

func (m *model) writeCard(written card, deliberate bool) {
	next := m.stored(written, deliberate)
	for k, l := range written.keys {
		if l.sameAs && !next.keys[k].sameAs {
			m.unlinked[k] = true
		}
	}
	m.setCard(next)
}

func (m *model) setCard(next card) {
	for k := range m.card.keys {
		if m.admitted(k) && !m.with(next).admitted(k) {
			m.endings[k]++
			delete(m.offered, k)
		}
	}
	for k, l := range next.keys {
		if l.revoked {
			m.revoked[k] = true
		}
		if m.with(next).admitted(k) {
			delete(m.unlinked, k)
		}
	}
	m.card = next
}

// listed returns the card with another listing for one key.
func (m *model) listed(k means, l listing) card {
	next := m.card
	next.keys = maps.Clone(next.keys)
	next.keys[k] = l
	return next
}

// serversChoice stands for a name until the driver has read it from the profile.
const serversChoice = "?"

func (m *model) addKey(k means) {
	m.setCard(m.listed(k, listing{name: serversChoice, authenticates: true, sameAs: !m.passkeys[k]}))
}

func (m *model) withRevoked(k means) card {
	return m.listed(k, listing{name: m.card.keys[k].name, revoked: true, expired: m.card.keys[k].expired})
}

func (m *model) setPassword() {
	m.hasPassword = true
	m.endings[password]++
}

// Credentials.

// begin returns a credential that is issued now.
func (m *model) begin(kind kind, via means, holder app) credential {
	return credential{kind: kind, via: via, endings: m.endings[via], app: holder, removals: m.removals[holder]}
}

func (m *model) unbroken(c credential) bool { return c.endings == m.endings[c.via] }

// valid reports whether a credential authenticates at all.
func (m *model) valid(c credential) bool {
	switch c.kind {
	case nip98Event, blossomToken:
		return true
	case selfSignedJWT, exchangedJWT:
		return m.declared(c.via) && m.card.keys[c.via].name == c.keyName && (c.kind == selfSignedJWT || m.unbroken(c))
	case foreignToken:
		return m.card.issuer
	case certificate:
		return m.card.certificate
	case bearerToken, cookie, appToken, scriptToken, exchangedIDToken:
	}
	return m.signsIn(c.via) && m.unbroken(c) && c.removals == m.removals[c.app] && (c.consent == nil || m.valid(*c.consent))
}

// remembered returns the consent on which a silent sign-in with via rests: one that via
// gave, or else the oldest. It returns nil if there is none.
func (m *model) remembered(site app, via means) (oldest *credential) {
	for _, c := range m.consents {
		switch {
		case c.app != site || !m.valid(c):
		case c.via == via:
			return &c
		case oldest == nil:
			oldest = &c
		}
	}
	return oldest
}

// Rights.

type mode string

const (
	read    mode = "read"
	write   mode = "write"
	control mode = "control"
)

func (m *model) isGuest(k means) bool { return m.sharing.keys[k] || m.sharing.group && m.group[k] }

// atPod judges a request at one of the pod's own URLs.
func (m *model) atPod(c credential, in folder, wants mode) verdict {
	if !m.valid(c) || c.kind == cookie {
		return unauthorized
	}
	if c.kind == nip98Event && !m.isWebID(c.via) {
		return allowedIf(in == sharedFolder && m.isGuest(c.via) && wants != control, forbidden)
	}
	l := m.limits[c.app]
	if wants == control {
		return allowedIf(l == limit{}, forbidden)
	}
	return allowedIf((l.folder == "" || l.folder == in) && (wants == read || !l.readOnly), forbidden)
}

// judgeGroup judges a write of the group, which is kept in appFolder.
func (m *model) judgeGroup(c credential, members map[means]bool) verdict {
	if v := m.atPod(c, appFolder, write); v != allowed {
		return v
	}
	for k := range members {
		if !m.group[k] && m.sharing.group && m.limits[c.app] != (limit{}) {
			return forbidden
		}
	}
	return allowed
}

// atAccount judges a request of the account API, or a Blossom upload or deletion.
func (m *model) atAccount(c credential) verdict {
	switch {
	case !m.valid(c):
		return unauthorized
	case c.kind == nip98Event || c.kind == blossomToken:
		return allowedIf(m.signsIn(c.via), forbidden)
	}
	return allowedIf(c.kind == cookie || c.kind == bearerToken, forbidden)
}

// delivery is what a socket does when its topic changes.
type delivery string

const (
	delivered delivery = "delivered"
	silent    delivery = "silent"
	closed    delivery = "closed"
)

// subscriber returns a credential as a socket keeps it. A key's socket cannot use a listing in
// the profile that is newer than the socket.
func (m *model) subscriber(c credential) credential {
	if c.kind == nip98Event && !m.admitted(c.via) {
		c.endings = -1
	} else {
		c.endings = m.endings[c.via]
	}
	return c
}

// atSocket judges a notification. Only guests subscribe in sharedFolder.
func (m *model) atSocket(subscriber credential, in folder) delivery {
	mayRead := m.atPod(subscriber, in, read) == allowed
	switch {
	case in == sharedFolder && m.isGuest(subscriber.via), mayRead && m.unbroken(subscriber):
		return delivered
	case in == sharedFolder && !mayRead:
		return silent
	}
	return closed
}
