package guard

import "sync"

// Sequencer orders the messages of one connection. It is like a read-write lock with a
// limit on readers, held from when a message is handed to khatru until it is answered.
// The zero value is ready to use.
type Sequencer struct {
	mu        sync.Mutex
	changed   sync.Cond
	open      int  // messages that have not been answered
	exclusive bool // the open message excludes all others
}

// AcquireShared waits until fewer than limit messages are open and none of them is
// exclusive, and then opens one more.
func (s *Sequencer) AcquireShared(limit int) { s.acquire(limit, false) }

// AcquireExclusive waits until every message is answered, and then opens one that all
// later messages wait for.
func (s *Sequencer) AcquireExclusive() { s.acquire(1, true) }

func (s *Sequencer) acquire(limit int, exclusive bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.changed.L = &s.mu; s.open >= limit || s.exclusive; {
		s.changed.Wait()
	}
	s.open, s.exclusive = s.open+1, exclusive
}

// Release marks one open message as answered.
func (s *Sequencer) Release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open, s.exclusive = s.open-1, false
	s.changed.Broadcast()
}
