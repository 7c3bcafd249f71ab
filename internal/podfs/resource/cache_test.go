package resource

import "testing"

func TestCacheReturnsOnlyTheVersionAskedFor(t *testing.T) {
	c := NewCache[string, string](1 << 20)
	c.Add("key", 1, "old", 0)
	if value, ok := c.Get("key", 1); !ok || value != "old" {
		t.Errorf("version 1 is %q, %t", value, ok)
	}
	if value, ok := c.Get("key", 2); ok {
		t.Errorf("version 2 is %q", value)
	}
}
