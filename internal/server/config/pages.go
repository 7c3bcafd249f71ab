package config

import (
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// Pages holds the settings of the pages for browsers.
type Pages struct {
	MaxPicture bytesize.Size `default:"2MiB" help:"Largest profile picture that an identity page shows."`
}

// Check returns every fault in the settings.
func (c *Pages) Check() []error {
	if c.MaxPicture <= 0 {
		return []error{errors.New("--max-picture: must be above zero")}
	}
	return nil
}
