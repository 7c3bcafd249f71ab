package testkit

import (
	"testing"
	"time"
)

// patience is generous because tests share a few cores with the race detector.
const patience = 30 * time.Second

// Eventually polls until holds returns true, and fails the test at a deadline.
// what completes the sentence "gave up waiting until".
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	EventuallyWithin(t, patience, what, holds)
}

// EventuallyWithin is Eventually for something that is known to be slow.
func EventuallyWithin(t testing.TB, limit time.Duration, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(pause)
	}
}
