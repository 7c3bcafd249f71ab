package account

import (
	"fmt"
	"strings"
)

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
	switch policy := Policy(strings.ToLower(strings.TrimSpace(string(text)))); policy {
	case Open, ByInvite, Closed:
		*p = policy
		return nil
	}
	return fmt.Errorf("%q is not open, invite or closed", text)
}
