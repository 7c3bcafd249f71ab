package account

import "github.com/nostrpod/nostrpod/internal/base/choice"

// Policy says who may make an account. It holds for every way of making one.
type Policy string

// The sign-up policies.
const (
	Open     Policy = "open"
	ByInvite Policy = "invite"
	Closed   Policy = "closed"
)

// UnmarshalText reads a policy's name, in any letter case.
func (p *Policy) UnmarshalText(text []byte) error {
	return choice.Read(p, text, Open, ByInvite, Closed)
}
