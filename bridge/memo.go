package bridge

import (
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/webid"
)

// memoFormat must change whenever the fields do, because stored subscriptions hold memos.
// Format 1 has neither a basis nor a pin.
const memoFormat = 2

// AppendMemo appends a serialized form of the agent, a memo, which Recall reads back
// in this process or another. A memo gives the same access as the credential and may
// contain it, so encrypt and authenticate it before it leaves memory.
func (a Agent) AppendMemo(to []byte) []byte {
	memo := packed.Record(to).Int(memoFormat).List(a.ids).Text(a.client, a.issuer, a.grant, a.token, a.limit.Folder).
		Bool(a.limit.ReadOnly).Bool(a.signer != nil)
	if s := a.signer; s != nil {
		memo = memo.Text(string(s.key[:]), string(s.hint)).Int(int64(a.searched)).Bool(a.narrowed).List(a.lost)
	}
	b := &a.basis
	return memo.Int(a.pinnedAt).Int(int64(b.trust)).Text(b.keyID, string(b.key), b.certificate, b.signingKey)
}

// Recall returns the agent that AppendMemo serialized. It checks no credential: use
// Agent.Recheck to learn whether the credential has been withdrawn since.
func (a *Authenticator) Recall(memo []byte) (Agent, error) {
	r := packed.Read(memo)
	format := r.Int()
	if format != 1 && format != memoFormat {
		return Agent{}, packed.ErrDamaged
	}
	agent := Agent{
		ids: r.List(), client: r.Text(), issuer: r.Text(), grant: r.Text(), token: r.Text(),
		limit: Limit{Folder: r.Text(), ReadOnly: r.Bool()}, auth: a,
	}
	if r.Bool() {
		agent.signer = &signer{auth: a}
		copy(agent.signer.key[:], r.Text())
		agent.signer.hint = webid.ID(r.Text())
		if format == 1 {
			r.Int() // This counted the WebIDs that were proven first.
			agent.searched, agent.pinnedAt = searchScope(r.Int()), firstVersion
		} else {
			agent.searched, agent.narrowed, agent.lost = searchScope(r.Int()), r.Bool(), r.List()
		}
	}
	switch {
	case format == memoFormat:
		agent.pinnedAt = r.Int()
		agent.basis = basis{trust(r.Int()), r.Text(), webid.Fingerprint(r.Text()), r.Text(), r.Text()}
	case agent.grant != "":
		agent.basis.trust = byIssuer
	case agent.signer == nil && agent.token == "" && agent.Authenticated():
		return Agent{}, errors.New("the memo does not say which key or issuer proved its agent")
	}
	if r.Err() != nil {
		return Agent{}, r.Err()
	}
	return agent, nil
}
