package config

import (
	"errors"
	"fmt"
)

// Together holds the settings of Nostr lists as groups, and of Blossom.
type Together struct {
	MaxGroupFetches       int `default:"50" help:"WebIDs on other hosts that are verified for the document of a Nostr list; 0 leaves them out."`
	GroupMembersPerMinute int `default:"200000" help:"Members in the documents of Nostr lists that one address may read."`
	MaxMediaList          int `default:"1000" help:"Files in one answer to Blossom's /list."`
}

// Check returns every fault in the settings.
func (c *Together) Check() (faults []error) {
	if c.MaxGroupFetches < 0 {
		faults = append(faults, errors.New("--max-group-fetches: must not be negative"))
	}
	positive := func(flag string, value int) {
		if value <= 0 {
			faults = append(faults, fmt.Errorf("%s: must be above zero", flag))
		}
	}
	positive("--group-members-per-minute", c.GroupMembersPerMinute)
	positive("--max-media-list", c.MaxMediaList)
	return faults
}
