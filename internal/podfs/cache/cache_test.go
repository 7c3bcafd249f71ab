package cache

import "testing"

func TestCacheKeepsToItsVersionAndBudget(t *testing.T) {
	const size = 1000 - entryOverhead
	c := New[int, string](3000)
	has := func(key int) bool {
		_, ok := c.Get(key, 1)
		return ok
	}
	for _, key := range []int{0, 1, 2, 2, 2} {
		c.Add(key, 1, "x", size)
	}
	if _, ok := c.Get(0, 2); ok || !has(1) || !has(2) || !has(0) {
		t.Fatal("replacing an entry made room run out, or another version was returned")
	}
	c.Add(3, 1, "x", size)
	c.Add(4, 1, "too large to be worth the rest", 2000)
	if has(1) || has(4) || !has(0) || !has(2) || !has(3) {
		t.Error("the entry used longest ago should have gone, and no other")
	}
}
