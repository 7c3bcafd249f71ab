package config

// Pod holds settings.
type Pod struct{}

// Check returns every fault in the settings.
func (c *Pod) Check() []error { return nil }
