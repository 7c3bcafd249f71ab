package fetch

import (
	"errors"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"syscall"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

var errNotPublic = errors.New("the host name does not resolve to a public address")

// reserved holds the ranges of IANA's special-purpose registries that netip does not classify.
// IPv6 ranges that embed an IPv4 address are included, because that address could be private.
var reserved = prefixes(
	"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24",
	"198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4",
	"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
	"168.63.129.16/32", // Azure's platform services, on every one of its machines.
)

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
)

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}

// guard keeps fetches away from the operator's own network.
type guard struct{ loopback bool }

func (g guard) checkURL(u *url.URL) error {
	switch {
	case u.User != nil:
		return errors.New("the URL holds a user name")
	case u.Scheme == "https", u.Scheme == "http" && g.loopback && origin.Of(u).Loopback():
		return nil
	}
	return errors.New("only https URLs are fetched")
}

// control checks the address that is about to be dialled. The check comes after name
// resolution, so no DNS answer can get around it, not even one that changes.
func (g guard) control(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return errNotPublic
	}
	if addr := target.Addr().Unmap(); isPublic(addr) || (g.loopback && addr.IsLoopback()) {
		return nil
	}
	return errNotPublic
}

func isPublic(addr netip.Addr) bool {
	if nat64.Contains(addr) {
		// An IPv6-only host reaches every IPv4 server this way.
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	if !addr.IsGlobalUnicast() || addr.IsPrivate() || (addr.Is6() && !globalIPv6.Contains(addr)) {
		return false
	}
	return !slices.ContainsFunc(reserved, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// pinLocalhost resolves every subdomain of localhost to this machine, as browsers do (RFC
// 6761).
func pinLocalhost(address string) string {
	if host, port, err := net.SplitHostPort(address); err == nil && strings.HasSuffix(strings.ToLower(host), ".localhost") {
		return net.JoinHostPort("localhost", port)
	}
	return address
}
