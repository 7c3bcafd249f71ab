package config

// Relay holds settings.
type Relay struct{}

// Check returns every fault in the settings.
func (c *Relay) Check() []error { return nil }
