package tree

import "github.com/nostrpod/nostrpod/internal/podfs/wac"

// Bequest governs the members of v's container that have no ACL of their own.
func (v *View) Bequest() *wac.Policy {
	if acl := v.Lineage[len(v.Lineage)-1].acl; acl != nil {
		return &acl.Inherited
	}
	return v.Policy()
}
