package pod

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// Sharing says who besides the owner has access to a resource, and to all in it
// that has no rules of its own.
type Sharing struct {
	// Inherited means that the resource follows its container.
	Inherited bool `json:"inherited"`
	// Anyone may read.
	Anyone bool     `json:"anyone"`
	People []Person `json:"people"`
	// Groups have their URLs as IDs.
	Groups []Person `json:"groups,omitempty"`
	// Drops means that anyone may add, as to an inbox, and Other that the rules
	// say yet more than all this does. Share writes neither.
	Drops bool `json:"drops"`
	Other bool `json:"other"`
}

// Person may read, and perhaps edit.
type Person struct {
	// ID is a WebID or a DID.
	ID    string `json:"id"`
	Edits bool   `json:"edits"`
}

// Sharing reads the rules in force for path.
func (f Files) Sharing(ctx context.Context, path resource.Path) (Sharing, error) {
	v, err := f.inspect(ctx, path)
	if err != nil {
		return Sharing{}, err
	}
	rules := v.Policy().Summarize()
	s := Sharing{Inherited: !v.HasOwnACL(), Anyone: rules.Public.Cover(wac.Read), Drops: rules.Public&^wac.Read == wac.Append, People: []Person{}}
	s.Other = rules.Involved || rules.Public&(wac.Write|wac.Control) != 0
	owner := string(f.host.urls.owner(v.Pod))
	if path.IsContainer() {
		below := v.Bequest().Summarize()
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

// Share replaces the rules of path. It always leaves the owner every right.
func (f Files) Share(ctx context.Context, path resource.Path, s Sharing) error {
	h, acl := f.host, f.root.At(path.ACL())
	switch {
	case path == resource.Root:
		return problem.New(http.StatusConflict, "A pod is not shared as a whole here. Share the folders in it.")
	case !f.Removable(path) && (s.Inherited || !s.Anyone):
		return problem.New(http.StatusConflict, "Your profile must stay readable by anyone, or no other server could check who you are.")
	}
	rules, err := s.turtle(path)
	if err != nil {
		return err
	}
	return tree.Retry(ctx, func() error {
		if _, err := f.inspect(ctx, path); err != nil {
			return err
		}
		v, err := h.tree.Inspect(ctx, acl)
		switch {
		case err != nil || s.Inherited && v.Resource == nil:
			return err
		case s.Inherited:
			return h.tree.Delete(ctx, v, tree.OnExistence)
		}
		content := tree.Content{MediaType: rdf.Turtle.MediaType()}
		if content.Upload, err = h.bodies.Hold(ctx, []byte(rules)); err != nil {
			return err
		}
		defer content.Upload.Close(ctx)
		if content, err = h.checkMeaning(acl, content); err != nil {
			return err
		}
		// A full pod must still be able to take access away.
		allowance := tree.Writer
		if !s.Anyone && len(s.People)+len(s.Groups) == 0 {
			allowance = tree.Repair
		}
		_, err = h.tree.Put(ctx, v, content, tree.OnExistence, allowance)
		return err
	})
}

// turtle is relative, as a new pod's ACLs are.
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
	text.WriteString(defaultACL(strings.Repeat("../", strings.Count(path.String(), "/")-1)+"profile/card#me", subject, public))
	for i, person := range slices.Concat(s.People, s.Groups) {
		rule, property := "person", "agent"
		if i >= len(s.People) {
			rule, property = "group", "agentGroup"
			if !iri.Valid(person.ID) || !strings.Contains(person.ID, "://") {
				return "", problem.New(http.StatusBadRequest, "%.100q is not the URL of a group.", person.ID)
			}
		}
		if !iri.Valid(person.ID) || !strings.HasPrefix(person.ID, "did:") && !strings.Contains(person.ID, "://") {
			return "", problem.New(http.StatusBadRequest, "%.100q is neither a WebID nor a DID.", person.ID)
		}
		modes := "acl:Read"
		if person.Edits {
			modes += ", acl:Write"
		}
		fmt.Fprintf(&text, "\n<#%s-%d> a acl:Authorization;\n    acl:%s <%s>;\n    %s;\n    acl:mode %s.\n", rule, i+1, property, person.ID, targets, modes)
	}
	return text.String(), nil
}
