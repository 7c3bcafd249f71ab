package config

import (
	"errors"
	"fmt"
)

// GroupsAndBlossom holds the limits on Nostr lists that are served as groups, and on
// Blossom.
type GroupsAndBlossom struct {
	MaxGroupFetches       int `default:"50" help:"Most WebIDs on other hosts that are verified when a Nostr list is served as a group document; 0 leaves them out."`
	GroupMembersPerMinute int `default:"200000" help:"Most members of Nostr lists that one IP address may read as group documents per minute."`
	MaxMediaList          int `default:"1000" help:"Most files in one response to Blossom's /list."`
}

// Check returns every fault in the settings.
func (c *GroupsAndBlossom) Check() (errs []error) {
	if c.MaxGroupFetches < 0 {
		errs = append(errs, errors.New("--max-group-fetches: must not be negative"))
	}
	positive := func(flag string, value int) {
		if value <= 0 {
			errs = append(errs, fmt.Errorf("%s: must be above zero", flag))
		}
	}
	positive("--group-members-per-minute", c.GroupMembersPerMinute)
	positive("--max-media-list", c.MaxMediaList)
	return errs
}
