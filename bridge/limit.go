package bridge

// Limit restricts an agent whose user gave an app only part of their access. The zero
// Limit restricts nothing.
type Limit struct {
	// Folder is the URL of the one container that may be used, or "".
	Folder   string
	ReadOnly bool
}

// Limit returns the agent's restriction. Every access decision must honour it.
func (a Agent) Limit() Limit { return a.limit }
