package accessmodel

// steps are chosen in proportion to their weights. Passwords are rare because hashing is slow.
var steps = []struct {
	weight int
	take   func(*run)
}{
	{3, (*run).addKey}, {6, (*run).linkKey}, {1, (*run).addKeyAsOperator}, {3, (*run).adopt}, {2, (*run).revokeKey},
	{3, (*run).takeKeyOut}, {7, (*run).putKeyBack}, {2, (*run).dropEntry}, {1, (*run).reuseName}, {1, (*run).revokeByEdit},
	{1, (*run).expireKey}, {4, (*run).extendKey}, {5, (*run).toggleSameAs}, {6, (*run).toggleClaim},
	{2, (*run).toggleIssuer}, {2, (*run).toggleCertificate},
	{4, (*run).copyProfile}, {4, (*run).putStaleCopy}, {1, (*run).holdProfile},
	{1, (*run).setPassword}, {4, (*run).usePassword}, {5, (*run).signInByKey}, {2, (*run).addPasskey}, {3, (*run).signInByPasskey},
	{10, (*run).consent}, {2, (*run).signInSilently}, {3, (*run).renewToken}, {1, (*run).removeAnyApp}, {4, (*run).addScript}, {5, (*run).exchangeToken},
	{4, (*run).share}, {4, (*run).writeGroup},
	{8, (*run).subscribe}, {4, (*run).notify},
	{14, (*run).holdWrite}, {14, (*run).finishHeld}, {8, (*run).takeAway},
}

func (r *run) chooseStep() func(*run) {
	// An account that is locked out could take few steps, so the operator helps.
	if !r.model.hasWayIn() && r.oneIn(3) {
		return (*run).addKeyAsOperator
	}
	var choices []func(*run)
	for _, s := range steps {
		for range s.weight {
			choices = append(choices, s.take)
		}
	}
	return pick(r, choices...)
}

// takeAway ends the credential of a held request or a socket, which chance alone would seldom do.
func (r *run) takeAway() {
	var relied []credential
	for _, h := range r.held {
		if h.judge() == allowed {
			relied = append(relied, h.by.credential)
		}
	}
	if len(r.sockets) > 0 {
		relied = append(relied, pick(r, r.sockets...).subscriber)
	}
	if len(relied) == 0 {
		return
	}
	switch c := pick(r, relied...); {
	case c.kind == foreignToken:
		r.toggleIssuer()
	case c.kind == certificate:
		r.toggleCertificate()
	case c.app != "" && r.oneIn(2):
		r.removeApp(c.app)
	case c.via == password:
		r.setPassword()
	case !r.model.isWebID(c.via):
		r.share()
	default:
		r.target = c.via
		pick(r, r.takeKeyOut, r.takeKeyOut, r.dropEntry, r.reuseName, r.expireKey, r.revokeKey, r.revokeByEdit)()
		r.target = ""
	}
}

// required lists what the sequences must contain between them, so that the test cannot pass by
// doing nothing.
func required() []string {
	events := []string{
		"narrow", "widen", "remembered true", "remembered false", "member true", "member false",
		string(notLinked), string(keyRevoked), string(keyNotAdded), string(lastWayIn),
	}
	for _, name := range []string{
		"add", "link", "operator add", "revoke", "take out", "put back", "drop entry", "reuse name", "revoke by edit", "expire", "extend",
		"add sameAs", "remove sameAs", "claim", "withdraw claim", "name issuer", "drop issuer", "add certificate", "drop certificate",
		"set password", "get Bearer", "sign in by key", "sign in by password", "add passkey", "sign in by passkey", "consent", "remove", "add script",
	} {
		events = append(events, name+" allowed")
	}
	bothWays := []string{
		"adopt", "stale PUT", "refresh", "script sign-in", "exchange", "write ACL", "read ACL", "write group", "subscribe",
		"GET", "PUT", "POST", "PATCH", "DELETE", "Blossom upload", "Blossom delete", "account GET", "account PUT",
		"held PUT", "held POST", "held PATCH", "held Blossom upload", "held account PUT", "held stale PUT",
	}
	for _, k := range []kind{
		nip98Event, blossomToken, selfSignedJWT, exchangedJWT, exchangedIDToken, bearerToken, cookie, appToken, scriptToken, foreignToken, certificate,
	} {
		bothWays = append(bothWays, string(k), "held "+string(k))
	}
	for _, name := range bothWays {
		events = append(events, name+" allowed", name+" refused")
	}
	for _, p := range []protocol{channel, legacy} {
		for _, d := range []delivery{delivered, silent, closed} {
			events = append(events, string(p)+" "+string(d))
		}
	}
	return events
}
