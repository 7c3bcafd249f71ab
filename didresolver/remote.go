package didresolver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

// askResolvers returns a copy of the first answer that says more than the minimal
// document. If there is none and a fetch limit kept a resolver from being asked, it
// returns that error. A resolver that fails counts as knowing nothing.
func (r *Resolver) askResolvers(ctx context.Context, key Key, resolvers []string) (_ *Document, limitErr error) {
	for _, resolver := range resolvers {
		url := strings.TrimSuffix(strings.TrimRight(resolver, "/")+"/", Path) // With or without the well-known path.
		url = strings.TrimRight(url, "/") + Path + key.Hex() + ".json"
		doc, err := r.remote.Get(ctx, url, func(ctx context.Context) (*Document, error) {
			answer, err := r.options.Fetcher.Get(ctx, url, mediaTypeJSON+", application/json;q=0.9, */*;q=0.1")
			if err != nil {
				return nil, err
			}
			return parseRemoteDocument(key, answer.Body)
		})
		if err != nil && !errors.Is(err, fetch.ErrNotFound) {
			slog.DebugContext(ctx, "a resolver gave no answer", "url", url, "error", err)
		}
		if limitErr == nil && errors.Is(err, fetch.ErrBusy) {
			limitErr = err
		}
		if doc != nil {
			clone := *doc
			clone.AlsoKnownAs = slices.Clone(doc.AlsoKnownAs)
			return &clone, nil
		}
	}
	return nil, limitErr
}

// parseRemoteDocument builds a new document from the descriptive parts of another
// resolver's answer, so that the resolver can never add a key. It returns nil if the
// answer says no more than the minimal document.
func parseRemoteDocument(key Key, body []byte) (*Document, error) {
	answer := readMetadata(string(body))
	if answer.text("id") != key.DID() {
		return nil, fmt.Errorf("the answer is not the document of %s", key.DID())
	}
	doc := NewDocument(key)
	profile := readMetadata(string(answer["profile"]))
	if profile != nil {
		var createdAt int64
		_ = json.Unmarshal(profile["created_at"], &createdAt)
		doc.Profile = profile.profile(createdAt)
	}
	doc.addAliases(metadata{"alsoKnownAs": answer["alsoKnownAs"], "webid": profile["webid"], "sameAs": profile["sameAs"]}.aliases()...)
	for _, did := range answer.uris("follows") {
		doc.addFollow(strings.TrimPrefix(did, didPrefix))
	}
	for _, service := range answer.list("service") {
		doc.addRelay(readMetadata(string(service)).text("serviceEndpoint"))
	}
	if modified, err := time.Parse(time.RFC3339, answer.text("modified")); err == nil {
		doc.updateModified(modified)
	}
	if doc.Profile == nil && len(doc.AlsoKnownAs)+len(doc.Follows)+len(doc.Service) == 0 {
		return nil, nil
	}
	return doc, nil
}
