package config

import (
	"fmt"
	"net/netip"
	"strings"
)

// Switch is a setting that is on or off.
type Switch struct{ On bool }

// UnmarshalText also reads true and false, as TOML spells them.
func (s *Switch) UnmarshalText(text []byte) error {
	switch strings.ToLower(strings.TrimSpace(string(text))) {
	case "on", "true":
		s.On = true
	case "off", "false":
		s.On = false
	default:
		return fmt.Errorf("%q is neither on nor off", text)
	}
	return nil
}

// Network is an address range; a single address stands for itself.
type Network struct{ netip.Prefix }

// UnmarshalText reads 10.0.0.0/8 or 127.0.0.1.
func (n *Network) UnmarshalText(text []byte) error {
	written := strings.TrimSpace(string(text))
	if addr, err := netip.ParseAddr(written); err == nil {
		n.Prefix = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(written)
	if err != nil {
		return fmt.Errorf("%q is not an IP address or a range such as 10.0.0.0/8", text)
	}
	n.Prefix = prefix
	return nil
}
