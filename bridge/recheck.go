package bridge

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/webid"
)

// History knows when the keys in this server's profiles were listed. With it, what a
// key began stays ended if the key is taken out and later put back.
type History interface {
	// Version rises whenever one of the profiles changes. It is at least 1.
	Version(ctx context.Context) (int64, error)
	// ListedAfter reports whether the key last came into the profile of id after that version.
	ListedAfter(ctx context.Context, id webid.ID, key webid.Fingerprint, version int64) (bool, error)
}

// firstVersion is no later than any version of a History.
const firstVersion = 1

// trust is a kind of statement by which a profile trusts a credential.
type trust int

// Memos store these numbers.
const (
	// noProfile is for a credential that needs no such statement.
	noProfile trust = iota
	// byKey is an entry under authentication.
	byKey
	// byIssuer is a solid:oidcIssuer, and byProvider an lws:OpenIdProvider service.
	byIssuer
	byProvider
	// byCertificate is a cert:key.
	byCertificate
)

// basis is what must stay true for a credential to stand, apart from a signer's links,
// a Bearer token and a grant.
type basis struct {
	trust trust
	// keyID and key are set for byKey. A token from an earlier release has only keyID.
	keyID string
	key   webid.Fingerprint
	// certificate is the RSA key in PKCS #1, for byCertificate.
	certificate string
	// signingKey is the id of this server's own key, if that signed the token.
	signingKey string
}

// reach says whether a check may wait for other hosts.
type reach bool

const thisServer, anyHost reach = false, true

// unreachable is another host's failure to serve a profile that has proven an agent.
// Like a fetch limit, it is no reason to believe that the agent has lost anything.
type unreachable struct{ error }

func (unreachable) Is(target error) bool { return target == fetch.ErrBusy }

// Recheck proves the agent's credential again, and returns the agent as it is now. It
// is for a write that is about to commit, and for work that outlives its request. It
// does not check the date of a signature or a JWT, which only says when a request may
// begin. Other hosts' profiles are read through the cache.
//
// An app comes back with its present limit. A Nostr key keeps its DID, and loses each
// WebID that is no longer proven. It also loses one that could not be checked, and the
// error then says why. For any other credential an error comes with the zero Agent, and
// Ended tells a withdrawal from a failure to check.
func (a Agent) Recheck(ctx context.Context) (Agent, error) { return a.recheck(ctx, anyHost) }

// Ended reports whether an error of Recheck means that the credential has been withdrawn.
func Ended(err error) bool { return fault.KindOf(err) == fault.Unauthenticated }

// Stands reports whether Recheck would find the agent unchanged. It contacts no other
// host, and so assumes that their profiles are unchanged.
func (a Agent) Stands(ctx context.Context) (bool, error) {
	now, err := a.recheck(ctx, thisServer)
	if Ended(err) {
		return false, nil
	}
	return err == nil && len(now.ids) == len(a.ids) && now.limit == a.limit, err
}

// Pin returns the agent for work that outlives its request. That work ends for good when
// the key is taken out of a profile on this server, even if it is put back before the
// next Recheck.
func (a Agent) Pin(ctx context.Context) (_ Agent, err error) {
	if a.pinnedAt == 0 && (a.signer != nil || a.basis.trust == byKey) {
		a.pinnedAt, err = a.auth.profilesVersion(ctx)
	}
	return a, err
}

func (a *Authenticator) profilesVersion(ctx context.Context) (int64, error) {
	if a.options.History == nil {
		return firstVersion, nil
	}
	return a.options.History.Version(ctx)
}

func (a Agent) recheck(ctx context.Context, r reach) (_ Agent, err error) {
	switch {
	case a.auth == nil || !a.Authenticated():
		return a, nil
	case a.signer != nil:
		return a.recheckLinks(ctx, r)
	}
	if a, err = a.recheckCredential(ctx, r); err == nil {
		return a, nil
	}
	if own, ok := errors.AsType[serverError](err); ok {
		return Agent{}, own.error
	}
	if errors.Is(err, fetch.ErrBusy) {
		return Agent{}, err
	}
	ended := fault.New(fault.Unauthenticated, "bad-credentials", "The credentials have ended: %v.", err)
	if cause, ok := fault.As(withCode(err)); ok && cause.Kind == fault.Unauthenticated {
		ended.Code = cause.Code
	}
	return Agent{}, ended
}

func (a Agent) recheckCredential(ctx context.Context, r reach) (Agent, error) {
	if a.token != "" {
		_, err := a.auth.ownerOf(ctx, a.token)
		return a, err
	}
	if a.basis.signingKey != "" {
		if _, err := a.auth.ownKey(ctx, a.basis.signingKey); err != nil {
			return a, err
		}
	}
	if err := a.checkTrust(ctx, r); err != nil || a.grant == "" {
		return a, err
	}
	return a.auth.withGrant(ctx, a, a.grant)
}

// checkTrust makes sure that the subject's profile still trusts the credential.
func (a Agent) checkTrust(ctx context.Context, r reach) error {
	id := webid.ID(a.ids[0])
	if a.basis.trust == noProfile || strings.HasPrefix(a.ids[0], didKey) || r == thisServer && !a.auth.options.Profiles.IsLocal(id) {
		return nil
	}
	profile, err := a.auth.reloadProfile(ctx, id)
	if err != nil {
		return err
	}
	switch a.basis.trust {
	case byKey:
		return a.checkKey(ctx, profile)
	case byIssuer:
		return checkIssuer(profile, a.issuer)
	case byProvider:
		return checkProvider(profile, a.issuer)
	default:
		key, err := x509.ParsePKCS1PublicKey([]byte(a.basis.certificate))
		if err != nil {
			return err
		}
		return checkCertificateKey(profile, key)
	}
}

// reloadProfile loads a profile that has been loaded before.
func (a *Authenticator) reloadProfile(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	profile, err := a.loadProfile(ctx, id)
	if err == nil {
		return profile, nil
	}
	if err = fmt.Errorf("the profile of %s: %w", id, err); errors.Is(err, webid.ErrNotFound) || errors.As(err, new(serverError)) {
		return nil, err
	}
	return nil, unreachable{err}
}

func (a Agent) checkKey(ctx context.Context, profile *webid.Profile) error {
	key, err := a.auth.keyIn(profile, a.basis.keyID, "")
	if err != nil {
		return err
	}
	replaced := a.basis.key != "" && a.basis.key != fingerprintOf(key)
	if !replaced {
		if replaced, err = a.wasPutBack(ctx, profile.ID(), fingerprintOf(key)); err != nil {
			return serverError{err}
		}
	}
	if replaced {
		return fault.New(fault.Unauthenticated, "key-not-listed", "the key that this came from was taken out of the profile of %s; sign again", profile.ID())
	}
	return nil
}

// wasPutBack reports whether a key has been out of a profile since the agent was pinned.
func (a Agent) wasPutBack(ctx context.Context, id webid.ID, key webid.Fingerprint) (bool, error) {
	if a.pinnedAt == 0 || a.auth.options.History == nil {
		return false, nil
	}
	return a.auth.options.History.ListedAfter(ctx, id, key, a.pinnedAt)
}

// recheckLinks is Recheck for a Nostr key.
func (a Agent) recheckLinks(ctx context.Context, r reach) (_ Agent, lookupErr error) {
	var lost []string
	for _, id := range a.ids {
		if isDID(id) || r == thisServer && !a.auth.options.Profiles.IsLocal(webid.ID(id)) {
			continue
		}
		linked, err := a.stillLinked(ctx, webid.ID(id), r)
		if lookupErr = cmp.Or(lookupErr, err); !linked {
			lost = append(lost, id)
		}
	}
	if lost != nil {
		a.ids = slices.DeleteFunc(slices.Clone(a.ids), func(id string) bool { return slices.Contains(lost, id) })
		a.lost = slices.Concat(a.lost, lost)
	}
	if own, ok := errors.AsType[serverError](lookupErr); ok {
		lookupErr = own.error
	}
	return a, lookupErr
}

// stillLinked reports whether a new request by the same key would be given the WebID.
func (a Agent) stillLinked(ctx context.Context, id webid.ID, r reach) (linked bool, err error) {
	s, c := a.signer, candidate{id: id}
	if c.profile, err = a.auth.reloadProfile(ctx, id); errors.Is(err, webid.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if a.pinnedAt != 0 {
		if putBack, err := a.wasPutBack(ctx, id, webid.Fingerprint(jose.NostrFingerprint(s.key))); putBack || err != nil {
			return false, err
		}
	}
	now := a.auth.options.Now()
	if c.proof(s.key, now) == DeclaredKey {
		if found, err := s.findsWithoutClaim(ctx, id); found || err != nil {
			return found, err
		}
	}
	claims, err := a.auth.options.Resolver.StoredClaims(ctx, s.key)
	if err == nil && !claims.Found && a.searched == otherHosts {
		if r == thisServer {
			return true, nil
		}
		claims, err = a.auth.options.Resolver.Claims(ctx, s.key)
	}
	c.claimed = id.IsAmong(claims.WebIDs)
	return c.claimed && c.proof(s.key, now) != "", err
}

// findsWithoutClaim reports whether a search looks at id even if no kind 0 names it.
func (s *signer) findsWithoutClaim(ctx context.Context, id webid.ID) (bool, error) {
	if id == s.hint || s.auth.options.Index == nil {
		return id == s.hint, nil
	}
	listing, err := s.auth.options.Index.Listing(ctx, s.key)
	return slices.ContainsFunc(listing, func(p *webid.Profile) bool { return p.ID() == id }), err
}
