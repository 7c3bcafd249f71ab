package cache

import "testing"

func TestCacheKeepsToItsBudget(t *testing.T) {
	const size = 1000 - entryOverhead
	c := New[int, string](3000)
	has := func(key int) bool {
		_, ok := c.Get(key)
		return ok
	}
	for _, key := range []int{0, 1, 2, 2, 2} {
		c.Add(key, "x", size)
	}
	if !has(1) || !has(2) || !has(0) {
		t.Fatal("replacing an entry evicted another")
	}
	c.Add(3, "x", size)
	c.Add(4, "too large to be worth the rest", 2000)
	if has(1) || has(4) || !has(0) || !has(2) || !has(3) {
		t.Error("the entry used longest ago should have gone, and no other")
	}
	if c.Add(3, "too large now", 2000); has(3) {
		t.Error("a replaced value is still returned")
	}
}
