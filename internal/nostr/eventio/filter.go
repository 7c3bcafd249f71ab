package eventio

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Filter is a NIP-01 filter. The zero Filter matches everything.
type Filter struct {
	local  *events.Filter
	remote nostr.Filter // the same, as it is sent to a relay
}

// UnmarshalText reads a filter as strictly as the relay does.
func (f *Filter) UnmarshalText(text []byte) error {
	local, err := events.ParseFilter(string(text))
	switch {
	case err != nil:
		return fmt.Errorf(`%w; a filter looks like {"kinds":[0,1],"since":1700000000}`, err)
	case local.Search != nil:
		return errors.New(`"search" cannot be used here: it gives the best matches, not all of them`)
	case local.Impossible():
		// On the wire an empty list would be left out, and so match everything.
		return errors.New("the filter can match nothing: it has an empty list, or ends before it begins")
	}
	*f = Filter{local: &local}
	return json.Unmarshal(text, &f.remote)
}

func (f Filter) stored() events.Filter {
	if f.local == nil {
		return events.Everything()
	}
	return *f.local
}

// between returns the filter with its time range replaced.
func (f Filter) between(since, until int64) Filter {
	local := f.stored()
	local.Since, local.Until = since, until
	f.local, f.remote.Since, f.remote.Until = &local, new(nostr.Timestamp(since)), new(nostr.Timestamp(until))
	return f
}
