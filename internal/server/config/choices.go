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

// Network is a range of IP addresses. A single address is a range of one.
type Network struct{ netip.Prefix }

// UnmarshalText reads 10.0.0.0/8 or 127.0.0.1.
func (n *Network) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	if addr, err := netip.ParseAddr(trimmed); err == nil {
		n.Prefix = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		return nil
	}
	prefix, err := netip.ParsePrefix(trimmed)
	if err != nil {
		return fmt.Errorf("%q is not an IP address or a range such as 10.0.0.0/8", text)
	}
	n.Prefix = prefix
	return nil
}
