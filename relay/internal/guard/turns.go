package guard

import "sync"

// Turns orders the messages of one connection. The zero value is ready.
type Turns struct {
	mu      sync.Mutex
	changed sync.Cond
	open    int  // messages that have not been answered
	alone   bool // the open one shares its turn with none
}

// Share waits until fewer than most messages are open, and opens one more.
func (t *Turns) Share(most int) { t.take(most, false) }

// Alone waits until every message is answered, and opens one that all later
// ones wait for.
func (t *Turns) Alone() { t.take(1, true) }

func (t *Turns) take(most int, alone bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.changed.L = &t.mu; t.open >= most || t.alone; {
		t.changed.Wait()
	}
	t.open, t.alone = t.open+1, alone
}

// Answered closes one open message.
func (t *Turns) Answered() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.open, t.alone = t.open-1, false
	t.changed.Broadcast()
}
