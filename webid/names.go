package webid

import (
	"fmt"
	"regexp"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Names holds the highest number that each kind of entry has had in one profile. After
// #nostr-key-3 it has {"nostr-key": 3}. A host that keeps it can add keys without giving
// out the name of an entry that has been removed. The zero Names knows only the document.
type Names map[string]int64

// maxNumberStep keeps an entry with a huge number from using up all the names.
const maxNumberStep = 1_000_000

var keyName = regexp.MustCompile(`#(nostr-key|did-key|passkey|key)-([1-9][0-9]{0,17})$`)

// Raised returns the kinds for which some of the profiles have a higher number than n,
// each with the highest.
func (n Names) Raised(profiles ...*Profile) Names {
	raised := Names{}
	for _, p := range profiles {
		for i := range p.methods {
			if parts := keyName.FindStringSubmatch(p.methods[i].id); parts != nil {
				kind := parts[1]
				number, _ := strconv.ParseInt(parts[2], 10, 64) // It has at most 18 digits.
				if number > max(n[kind], raised[kind]) && number <= n[kind]+maxNumberStep {
					raised[kind] = number
				}
			}
		}
	}
	return raised
}

// unusedID returns an id that neither the document nor n has.
func (n Names) unusedID(g *rdf.Graph, id ID, kind string) rdf.Term {
	for number := n[kind] + 1; ; number++ {
		if entry := rdf.IRI(fmt.Sprintf("%s#%s-%d", id.Document(), kind, number)); len(g.About(entry)) == 0 {
			return entry
		}
	}
}
