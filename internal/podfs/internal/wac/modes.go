// Package wac decides what Web Access Control grants. It knows nothing of HTTP
// or storage.
package wac

import "strings"

// Modes is a set of access modes.
type Modes uint8

// The modes. A grant of Write includes Append.
const (
	Read Modes = 1 << iota
	Write
	Append
	Control

	All = Read | Write | Append | Control
)

// Cover reports whether m has every mode of want.
func (m Modes) Cover(want Modes) bool { return m&want == want }

// String is the list as the WAC-Allow header has it.
func (m Modes) String() string {
	var names []string
	for i, name := range []string{"read", "write", "append", "control"} {
		if m&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " ")
}
