package bridge

import (
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/webid"
)

// memoFormat changes with the fields, since nodes of two releases may meet.
const memoFormat = 1

// AppendMemo writes the agent down for Recall, in this process or another. A memo
// is as good as the credential and may hold it, so seal it before it leaves memory.
func (a Agent) AppendMemo(to []byte) []byte {
	memo := packed.Record(to).Int(memoFormat).List(a.ids).Text(a.client, a.issuer, a.grant, a.token, a.limit.Folder).
		Bool(a.limit.ReadOnly).Bool(a.signer != nil)
	if s := a.signer; s != nil {
		memo = memo.Text(string(s.key[:]), string(s.hint)).Int(int64(len(s.proven))).Int(int64(a.reached))
	}
	return memo
}

// Recall returns the agent of a memo. It checks no credential: Agent.Stands tells
// whether that has been withdrawn since.
func (a *Authenticator) Recall(memo []byte) (Agent, error) {
	r := packed.Read(memo)
	if r.Int() != memoFormat {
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
		// What was proven at first leads the identifiers.
		proven := r.Int()
		if proven < 0 || proven > int64(len(agent.ids)) {
			return Agent{}, packed.ErrDamaged
		}
		agent.signer.proven, agent.reached = agent.ids[:proven], reach(r.Int())
	}
	if r.Err() != nil {
		return Agent{}, r.Err()
	}
	return agent, nil
}
