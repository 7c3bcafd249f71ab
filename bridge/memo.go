package bridge

import (
	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/webid"
)

// memoFormat must change whenever the fields do, because nodes of two releases may
// exchange memos.
const memoFormat = 1

// AppendMemo appends a serialized form of the agent, a memo, which Recall reads back
// in this process or another. A memo gives the same access as the credential and may
// contain it, so encrypt and authenticate it before it leaves memory.
func (a Agent) AppendMemo(to []byte) []byte {
	memo := packed.Record(to).Int(memoFormat).List(a.ids).Text(a.client, a.issuer, a.grant, a.token, a.limit.Folder).
		Bool(a.limit.ReadOnly).Bool(a.signer != nil)
	if s := a.signer; s != nil {
		memo = memo.Text(string(s.key[:]), string(s.hint)).Int(int64(len(s.proven))).Int(int64(a.searched))
	}
	return memo
}

// Recall returns the agent that AppendMemo serialized. It checks no credential: use
// Agent.Stands to learn whether the credential has been withdrawn since.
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
		// The memo holds only the length of signer.proven, which is a prefix of ids.
		proven := r.Int()
		if proven < 0 || proven > int64(len(agent.ids)) {
			return Agent{}, packed.ErrDamaged
		}
		agent.signer.proven, agent.searched = agent.ids[:proven], searchScope(r.Int())
	}
	if r.Err() != nil {
		return Agent{}, r.Err()
	}
	return agent, nil
}
