package pod_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/pod"
)

// The model is Web Access Control as its specification reads, with no cache
// and nothing shared with the host's own code.

type modelRule struct {
	untyped                       bool
	accessTo, inherit             string
	agent, class, group           string
	origin, client, issuer, other string
	modes                         []string
}

type visitor struct {
	ids                    []string
	origin, client, issuer string
}

type model struct {
	root    string
	exists  map[string]bool
	acls    map[string][]modelRule
	members []string
}

const (
	ann, ben, bensKey = "https://ann.example/#me", "https://ben.example/#me", "did:nostr:ben"
	groupPath         = "settings/group"
)

var (
	modelPaths   = []string{"t/", "t/d", "t/a/", "t/a/d", "t/a/e", "t/a/b/", "t/a/b/d", "t/c/", "t/c/d"}
	modelOrigins = []string{"https://one.example", "https://two.example"}
)

func parentOf(path string) string {
	return path[:strings.LastIndex(strings.TrimSuffix(path, "/"), "/")+1]
}

func (m *model) owner() string { return m.root + "profile/card#me" }

func (m *model) inForce(path string) []modelRule {
	for at := path; at != ""; at = parentOf(at) {
		if rules, ok := m.acls[at]; ok {
			return slices.DeleteFunc(slices.Clone(rules), func(r modelRule) bool {
				return r.untyped || at == path && r.accessTo != at || at != path && r.inherit != at
			})
		}
	}
	return []modelRule{{agent: m.owner(), modes: []string{"Read", "Write", "Control"}}} // The pod's own.
}

func (m *model) may(v visitor, path, mode string) bool {
	if mode == "Control" && slices.Contains(v.ids, m.owner()) {
		return true
	}
	var agentAllowed, originAllowed bool
	for _, r := range m.inForce(path) {
		grants := slices.Contains(r.modes, mode) || mode == "Append" && slices.Contains(r.modes, "Write")
		if !grants || r.client != "" && r.client != v.client || r.issuer != "" && r.issuer != v.issuer {
			continue
		}
		names := slices.Contains(v.ids, r.agent) || r.class == "acl:AuthenticatedAgent" && len(v.ids) > 0 ||
			r.group != "" && slices.ContainsFunc(v.ids, func(id string) bool { return slices.Contains(m.members, id) })
		if r.class == "foaf:Agent" || names && (r.origin == "" || v.origin == "" || r.origin == v.origin) {
			return true
		}
		agentAllowed = agentAllowed || names
		originAllowed = originAllowed || r.agent+r.class+r.group == "" && r.origin != "" && r.origin == v.origin
	}
	return agentAllowed && originAllowed
}

func (m *model) modes(v visitor, path string) string {
	held := slices.DeleteFunc([]string{"Read", "Write", "Append", "Control"}, func(mode string) bool { return !m.may(v, path, mode) })
	return strings.ToLower(strings.Join(held, " "))
}

func (m *model) mayCreate(v visitor, path string) bool {
	return m.exists[path] || m.may(v, parentOf(path), "Append") && m.mayCreate(v, parentOf(path))
}

func (m *model) create(path string) {
	for ; !m.exists[path]; path = parentOf(path) {
		m.exists[path] = true
	}
}

// do returns the status that a request should get, with 0 for a refusal.
func (m *model) do(v visitor, method, path string) int {
	existed := m.exists[path]
	switch {
	case method == http.MethodGet && m.may(v, path, "Read"):
		return map[bool]int{true: 200, false: 404}[existed]
	case method == http.MethodPut && m.may(v, path, "Write") && m.mayCreate(v, path):
		m.create(path)
		return map[bool]int{true: 204, false: 201}[existed]
	case method != http.MethodDelete || !m.may(v, path, "Write") || !m.may(v, parentOf(path), "Write"):
		return refused
	case (!existed || strings.HasSuffix(path, "/")) && !m.may(v, path, "Read"):
		return refused
	case !existed:
		return 404
	case slices.ContainsFunc(modelPaths, func(p string) bool { return m.exists[p] && parentOf(p) == path }):
		return 409
	}
	delete(m.exists, path)
	maps.DeleteFunc(m.acls, func(p string, _ []modelRule) bool { return p == path || parentOf(p) == path })
	return 204
}

// setRules is do for a PUT to the ACL of path, or a DELETE if rules is nil.
func (m *model) setRules(v visitor, path string, rules []modelRule) int {
	_, existed := m.acls[path]
	container := path
	if !strings.HasSuffix(path, "/") {
		container = parentOf(path)
	}
	switch {
	case !m.may(v, path, "Control") || rules != nil && !m.mayCreate(v, container):
		return refused
	case rules == nil:
		delete(m.acls, path)
		return map[bool]int{true: 204, false: 404}[existed]
	}
	m.create(container)
	m.acls[path] = rules
	return map[bool]int{true: 204, false: 201}[existed]
}

func (m *model) turtle(rules []modelRule) string {
	text := prefixes
	for _, r := range rules {
		text += "[] acl:mode acl:" + strings.Join(r.modes, ", acl:")
		for _, part := range [][2]string{
			{"; acl:accessTo <" + m.root + "%s>", r.accessTo},
			{"; acl:default <" + m.root + "%s>", r.inherit},
			{"; acl:agent <%s>", r.agent},
			{"; acl:agentClass %s", r.class},
			{"; acl:agentGroup <" + m.root + "%s#g>", r.group},
			{"; acl:origin <%s>", r.origin},
			{"; acl:condition [ a acl:ClientCondition; acl:client <%s> ]", r.client},
			{"; acl:condition [ a acl:IssuerCondition; acl:issuer <%s> ]", r.issuer},
			{"; acl:condition [ a <%s> ]", r.other},
		} {
			if part[1] != "" {
				text += fmt.Sprintf(part[0], part[1])
			}
		}
		if !r.untyped {
			text += "; a acl:Authorization"
		}
		text += ".\n"
	}
	return text
}

type generator struct{ *rand.Rand }

// sometimes picks a choice one time in n, and otherwise nothing.
func (d generator) sometimes(n int, choices ...string) string {
	if d.IntN(n) > 0 {
		return ""
	}
	return choices[d.IntN(len(choices))]
}

func (d generator) rules(path, owner string) []modelRule {
	rules := []modelRule{}
	for range d.IntN(7) {
		target := func() string { return d.sometimes(1, path, path, path, path, "", d.sometimes(1, modelPaths...)) }
		rules = append(rules, modelRule{
			untyped: d.IntN(12) == 0, accessTo: target(), inherit: target(),
			agent: d.sometimes(2, ann, ben, bensKey, owner), class: d.sometimes(4, "foaf:Agent", "acl:AuthenticatedAgent", "foaf:Person"),
			group: d.sometimes(4, groupPath), origin: d.sometimes(3, modelOrigins...),
			client: d.sometimes(7, modelOrigins...), issuer: d.sometimes(7, modelOrigins...), other: d.sometimes(9, "urn:unknown"),
			modes: strings.Fields(d.sometimes(1, "Read", "Write", "Append", "Control", "Peek") + " " + d.sometimes(1, "Read", "Write", "Read Write", "")),
		})
	}
	return rules
}

func (d generator) visitor(owner string) visitor {
	v := visitor{ids: strings.Fields(d.sometimes(1, "", ann, bensKey, ben+" "+bensKey, owner)), origin: d.sometimes(2, modelOrigins...)}
	if len(v.ids) > 0 {
		v.client, v.issuer = d.sometimes(2, modelOrigins...), d.sometimes(2, modelOrigins...)
	}
	return v
}

// step makes one random request of both the model and the host.
func (m *model) step(t *testing.T, h *bareHost, d generator) (status int) {
	v, path, body := d.visitor(m.owner()), d.sometimes(1, modelPaths...), ""
	method, url := d.sometimes(1, "GET", "GET", "GET", "GET", "GET", "PUT", "PUT", "DELETE", "ACL", "ACL", "group"), m.root+path
	var want int
	var wantAllowed string
	switch method {
	case "group":
		m.members = strings.Fields(d.sometimes(1, ann, ben, ann+" "+bensKey))
		v, method, url, want = visitor{ids: []string{m.owner()}}, http.MethodPut, m.root+groupPath, 204
		body = prefixes + "<#g> vcard:hasMember <" + strings.Join(m.members, ">, <") + ">."
	case "ACL":
		if d.IntN(2) == 0 {
			v.ids = []string{m.owner()}
		}
		var rules []modelRule
		if method, url = http.MethodDelete, url+".acl"; d.IntN(4) > 0 {
			rules = d.rules(path, m.owner())
			method, body = http.MethodPut, m.turtle(rules)
		}
		want = m.setRules(v, path, rules)
	default:
		wantAllowed = fmt.Sprintf("user=%q,public=%q", m.modes(v, path), m.modes(visitor{}, path))
		want = m.do(v, method, path)
	}
	if want == refused {
		want = map[bool]int{true: 403, false: 401}[len(v.ids) > 0]
	}
	w := h.do(method, url, body, "Agent", strings.Join(v.ids, " "), "Origin", v.origin, "Client", v.client, "Issuer", v.issuer)
	if allowed := w.Header().Get("WAC-Allow"); w.Code != want || method == http.MethodGet && allowed != wantAllowed {
		t.Fatalf("%s %s by %+v: %d %s, want %d %s\n%s\nin force: %+v", method, url, v, w.Code, allowed, want, wantAllowed, w.Body, m.inForce(path))
	}
	return want
}

func TestAccessAgreesWithANaiveModel(t *testing.T) {
	t.Parallel()
	h, seen := newHost(t), map[int]int{}
	for seed := range uint64(12) {
		name := pod.Name(fmt.Sprint("seed-", seed))
		if err := h.create(t.Context(), name); err != nil {
			t.Fatal(err)
		}
		m := &model{root: h.URL(name), exists: map[string]bool{"": true}, acls: map[string][]modelRule{}}
		h.do(http.MethodPut, m.root+groupPath, "", "Agent", m.owner())
		h.do(http.MethodPut, m.root+".acl", prefixes+rule("acl:agent <"+m.owner()+">; acl:default <./>", "accessTo", "./", "Read Write Control"), "Agent", m.owner())
		d := generator{rand.New(rand.NewPCG(seed, 0))}
		for range 700 {
			seen[m.step(t, h, d)]++
		}
	}
	for _, status := range []int{200, 201, 204, 401, 403, 404, 409} {
		if seen[status] < 10 {
			t.Errorf("the walk met status %d only %d times", status, seen[status])
		}
	}
}
