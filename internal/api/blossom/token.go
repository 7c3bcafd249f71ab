package blossom

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const tokenKind = 24242

// verb is what a token is for.
type verb string

const (
	verbGet    verb = "get"
	verbUpload verb = "upload"
	verbList   verb = "list"
	verbDelete verb = "delete"
)

// token is a verified authorization for one verb at this server (BUD-11).
type token struct {
	key    didresolver.Key
	hashes []resource.Hash
	// namesServer is false for a token that any server could pass on to this one.
	namesServer bool
}

func parseToken(header string, action verb, server origin.Origin, now time.Time) (*token, error) {
	event, err := nip98.ParseEvent(header, tokenKind)
	if err != nil {
		return nil, err
	}
	if event.CreatedAt.Time().After(now.Add(nip98.Window)) {
		return nil, fault.New(fault.Unauthenticated, "token-not-yet-valid", "it is dated %d and the server's clock says %d; set your clock", event.CreatedAt, now.Unix())
	}
	if err := checkExpiration(values(event, "expiration"), now); err != nil {
		return nil, err
	}
	// With several verbs, a signer might show its user one while we act on another.
	if verbs := slices.Compact(values(event, "t")); !slices.Equal(verbs, []string{string(action)}) {
		return nil, fmt.Errorf(`it needs the one tag ["t", %q]`, action)
	}
	servers := values(event, "server")
	t := &token{namesServer: slices.ContainsFunc(servers, func(named string) bool { return hostname(named) == hostname(server.String()) })}
	if len(servers) > 0 && !t.namesServer {
		return nil, fault.New(fault.Unauthenticated, "wrong-audience",
			`none of its "server" tags is %s; sign for that, or have the operator correct the server's URL`, hostname(server.String())).WithSetting("--url")
	}
	for _, text := range values(event, "x") {
		hash, ok := parseHash(text)
		if !ok {
			return nil, errors.New(`an "x" tag is not a SHA-256 hash in hex`)
		}
		t.hashes = append(t.hashes, hash)
	}
	if len(t.hashes) == 0 && (action == verbUpload || action == verbDelete) {
		return nil, errors.New(`it needs an "x" tag with the file's SHA-256`)
	}
	_, _ = hex.Decode(t.key[:], []byte(event.PubKey)) // Verified with the signature.
	return t, nil
}

// values counts a tag without a value as an empty one, which matches nothing.
func values(event *nostr.Event, name string) (found []string) {
	for _, tag := range event.Tags {
		if len(tag) > 0 && tag[0] == name {
			found = append(found, append(slices.Clip(tag), "")[1])
		}
	}
	return found
}

func checkExpiration(dates []string, now time.Time) error {
	if len(dates) == 0 {
		return errors.New(`it needs an "expiration" tag`)
	}
	for _, date := range dates {
		at, err := strconv.ParseInt(date, 10, 64)
		if err != nil {
			return errors.New(`its "expiration" is not a Unix time in seconds`)
		}
		if at <= now.Unix() {
			return fault.New(fault.Unauthenticated, "token-expired", "it expired at %d and the server's clock says %d; sign a new one", at, now.Unix())
		}
	}
	return nil
}

// hostname also reads a whole URL, which older clients send in place of a domain.
func hostname(server string) string {
	if !strings.Contains(server, "://") {
		server = "//" + server
	}
	u, err := url.Parse(server)
	if err != nil {
		return ""
	}
	return strings.ToLower(u.Hostname())
}

// checkCovers refuses a file that the token's "x" tags leave out.
func (t *token) checkCovers(hash resource.Hash) error {
	if len(t.hashes) > 0 && !slices.Contains(t.hashes, hash) {
		return problem.New(http.StatusUnauthorized, "blossom-hash-not-signed", `The token has no "x" tag for %x, the SHA-256 of this file.`, hash)
	}
	return nil
}

func parseHash(text string) (hash resource.Hash, ok bool) {
	if len(text) != hex.EncodedLen(len(hash)) {
		return hash, false
	}
	_, err := hex.Decode(hash[:], []byte(text))
	return hash, err == nil
}
