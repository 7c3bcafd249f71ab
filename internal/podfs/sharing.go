package podfs

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// Sharing says who besides the owner has access to a resource, and to all in it
// that has no rules of its own.
type Sharing struct {
	// Inherited means that the resource follows its container.
	Inherited bool `json:"inherited"`
	// Anyone means that everyone may read.
	Anyone bool     `json:"anyone"`
	People []Person `json:"people"`
	// Groups have their URLs as IDs.
	Groups []Person `json:"groups,omitempty"`
	// Drops means that anyone may add, as to an inbox. Share ignores it.
	Drops bool `json:"drops"`
	// Other means that the rules say more than this type can. Share ignores it.
	Other bool `json:"other"`
}

// Person may read, and perhaps edit.
type Person struct {
	// ID is a WebID or a DID.
	ID    string `json:"id"`
	Edits bool   `json:"edits"`
}

// Sharing reads the rules in force for path. It needs Control.
func (fs *FS) Sharing(ctx context.Context, path resource.Path) (Sharing, error) {
	v, err := fs.controllable(ctx, path)
	if err != nil {
		return Sharing{}, err
	}
	rules := v.Policy().Summarize()
	s := Sharing{Inherited: !v.HasOwnACL(), Anyone: rules.Public.Cover(wac.Read), Drops: rules.Public&^wac.Read == wac.Append, People: []Person{}}
	s.Other = rules.HasOtherRules || rules.Public&(wac.Write|wac.Control) != 0
	owner := string(fs.pods.WebID(v.Pod))
	if path.IsContainer() {
		below := v.InheritedPolicy().Summarize()
		delete(below.Agents, owner)
		delete(rules.Agents, owner)
		below.Public |= rules.Public & wac.Append
		s.Other = s.Other || !reflect.DeepEqual(below, rules)
	}
	delete(rules.Agents, owner)
	s.add(&s.People, rules.Agents)
	s.add(&s.Groups, rules.Groups)
	return s, nil
}

func (s *Sharing) add(to *[]Person, granted map[string]wac.Modes) {
	for _, id := range slices.Sorted(maps.Keys(granted)) {
		if modes := granted[id]; modes == wac.Read || modes == wac.All&^wac.Control {
			*to = append(*to, Person{id, modes != wac.Read})
		} else {
			s.Other = true
		}
	}
}

// controllable returns the view of a resource that exists and that the agent controls.
func (fs *FS) controllable(ctx context.Context, path resource.Path) (*tree.View, error) {
	v, err := fs.pods.tree.Inspect(ctx, fs.at(path))
	if err != nil {
		return nil, err
	}
	if err := fs.require(ctx, v, wac.Control); err != nil {
		return nil, err
	}
	if v.Resource == nil {
		return nil, ErrNotFound
	}
	return v, nil
}

// Share replaces the rules of a resource that exists. It needs Control, and always
// leaves the owner every mode.
func (fs *FS) Share(ctx context.Context, path resource.Path, s Sharing) error {
	switch {
	case path == resource.Root:
		return fault.New(fault.Conflict, "root-not-shared", "A pod is not shared as a whole here. Share the folders in it.")
	case !IsRemovable(path) && (s.Inherited || !s.Anyone):
		return fault.New(fault.Conflict, "profile-must-be-public", "Your profile must stay readable by anyone, or no other server could check who you are.")
	}
	rules, err := s.turtle(path)
	if err != nil {
		return err
	}
	// The owner of a full pod must still be able to take access away.
	class := tree.Ordinary
	if !s.Anyone && len(s.People)+len(s.Groups) == 0 {
		class = tree.Exempt
	}
	return fs.retry(ctx, func() error {
		if _, err := fs.controllable(ctx, path); err != nil {
			return err
		}
		acl, err := fs.pods.tree.Inspect(ctx, fs.at(path.ACL()))
		if err == nil {
			// The transaction watches the rules of this view, so access is checked under them too.
			err = fs.require(ctx, acl, wac.Write)
		}
		switch {
		case err != nil || s.Inherited && acl.Resource == nil:
			return err
		case s.Inherited:
			return fs.attemptDelete(ctx, acl, tree.ScopeExistence, DeleteOptions{})
		}
		return fs.commitTurtle(ctx, acl, rules, tree.ScopeExistence, class)
	})
}

// turtle uses relative IRIs, as a new pod's ACLs do.
func (s Sharing) turtle(path resource.Path) (string, error) {
	subject, targets := "./", "acl:accessTo <./>; acl:default <./>"
	if _, name := path.Split(); !path.IsContainer() {
		subject += name
		targets = "acl:accessTo <" + subject + ">"
	}
	public := ""
	if s.Anyone {
		public = targets + "; acl:mode acl:Read"
	}
	var text strings.Builder
	text.WriteString(ownerACL(strings.Repeat("../", strings.Count(path.String(), "/")-1)+"profile/card#me", subject, public))
	for i, person := range slices.Concat(s.People, s.Groups) {
		rule, property := "person", "agent"
		if i >= len(s.People) {
			rule, property = "group", "agentGroup"
			if !iri.Valid(person.ID) || !strings.Contains(person.ID, "://") {
				return "", fault.New(fault.Invalid, "bad-group", "%.100q is not the URL of a group.", person.ID)
			}
		}
		if !iri.Valid(person.ID) || !strings.HasPrefix(person.ID, "did:") && !strings.Contains(person.ID, "://") {
			return "", fault.New(fault.Invalid, "bad-person", "%.100q is neither a WebID nor a DID.", person.ID)
		}
		modes := "acl:Read"
		if person.Edits {
			modes += ", acl:Write"
		}
		fmt.Fprintf(&text, "\n<#%s-%d> a acl:Authorization;\n    acl:%s <%s>;\n    %s;\n    acl:mode %s.\n", rule, i+1, property, person.ID, targets, modes)
	}
	return text.String(), nil
}
