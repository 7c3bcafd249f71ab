package bridge

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// sameURL compares two URLs without query or fragment by RFC 3986, 6.2.2 and 6.2.3.
func sameURL(a, b string) bool {
	a = normalURL(a)
	return a != "" && a == normalURL(b)
}

// normalURL normalizes a URL. It returns "" if address is not one, or has a user
// name.
func normalURL(address string) string {
	scheme, rest, _ := strings.Cut(address, "://")
	host, path, _ := strings.Cut(rest, "/")
	u, err := url.Parse(scheme + "://" + strings.TrimSuffix(host, ":") + "/" + normalEscapes(path))
	if err != nil || u.User != nil || u.Host == "" {
		return ""
	}
	return origin.Of(u).String() + u.ResolveReference(u).EscapedPath()
}

// normalEscapes decodes unreserved characters and writes escapes in upper case. A
// reserved character stays as it is, because escaping it changes its meaning.
func normalEscapes(path string) string {
	const unreserved, reserved = "-._~", "/:@!$&'()*+,;=%"
	var out []byte
	for i := 0; i < len(path); i++ {
		c, escaped := path[i], false
		if c == '%' && i+2 < len(path) {
			if value, err := strconv.ParseUint(path[i+1:i+3], 16, 8); err == nil {
				c, escaped, i = byte(value), true, i+2
			}
		}
		letterOrDigit := (c|0x20)-'a' < 26 || c-'0' < 10
		if letterOrDigit || strings.IndexByte(unreserved, c) >= 0 || (!escaped && strings.IndexByte(reserved, c) >= 0) {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}
