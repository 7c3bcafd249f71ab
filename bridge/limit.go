package bridge

// Limit narrows what an agent may do with its identifiers: the user gave an app
// less than everything. The zero Limit narrows nothing.
type Limit struct {
	// Folder is the URL of the one container that may be used, or "".
	Folder   string
	ReadOnly bool
}

// Limit must be honoured by whoever decides on access.
func (a Agent) Limit() Limit { return a.limit }
