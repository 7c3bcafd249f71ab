package pod_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

// refused is 401 without an agent, and 403 with one.
const refused = 0

type operation struct {
	// target is "doc" or "box/", or an auxiliary resource of one.
	target string
	send   func(u user, path string) servertest.Response
}

func method(name, mediaType, body string) func(user, string) servertest.Response {
	return func(u user, path string) servertest.Response { return u.do(name, path, mediaType, body) }
}

func patching(clauses string) func(user, string) servertest.Response {
	return func(u user, path string) servertest.Response { return u.patch(path, clauses) }
}

var operations = map[string]operation{
	"GET":              {"doc", method(http.MethodGet, "", "")},
	"HEAD":             {"doc", method(http.MethodHead, "", "")},
	"GET container":    {"box/", method(http.MethodGet, "", "")},
	"POST":             {"box/", method(http.MethodPost, plain, "new")},
	"POST document":    {"doc", method(http.MethodPost, plain, "new")},
	"PUT":              {"doc", method(http.MethodPut, turtle, "<#a> <#b> 2.")},
	"PUT container":    {"box/", method(http.MethodPut, turtle, "")},
	"PATCH insert":     {"doc", patching(`solid:inserts { <#a> <#b> 2 }`)},
	"PATCH where":      {"doc", patching(`solid:where { ?s <#b> "secret" }; solid:inserts { ?s <#b> 2 }`)},
	"PATCH ask":        {"doc", patching(`solid:where { ?s <#b> "secret" }`)},
	"PATCH delete":     {"doc", patching(`solid:deletes { <#a> <#b> "secret" }`)},
	"SPARQL insert":    {"doc", method(http.MethodPatch, sparql, `INSERT DATA { <#a> <#b> 2 }`)},
	"SPARQL where":     {"doc", method(http.MethodPatch, sparql, `INSERT { ?s <#b> 2 } WHERE { ?s <#b> "secret" }`)},
	"SPARQL delete":    {"doc", method(http.MethodPatch, sparql, `DELETE DATA { <#a> <#b> "secret" }`)},
	"SPARQL empty":     {"doc", method(http.MethodPatch, sparql, ` `)},
	"DELETE":           {"doc", method(http.MethodDelete, "", "")},
	"DELETE container": {"box/", method(http.MethodDelete, "", "")},
	"GET ACL":          {"doc.acl", method(http.MethodGet, "", "")},
	"PUT ACL":          {"doc.acl", method(http.MethodPut, turtle, "")},
	"PATCH ACL":        {"doc.acl", patching(`solid:inserts { <#a> <#b> 2 }`)},
	"POST ACL":         {"doc.acl", method(http.MethodPost, turtle, "")},
	"DELETE ACL":       {"doc.acl", method(http.MethodDelete, "", "")},
	"GET description":  {"doc.meta", method(http.MethodGet, "", "")},
	"PUT description":  {"doc.meta", method(http.MethodPut, turtle, "<doc> <#b> 2.")},
}

const allButControl = "Read Write Append"

type modeRow struct {
	operation        string
	target, parent   string
	present, missing int
}

// modeTable is the modes that each operation needs, and what its refusal
// discloses: the answer when the target exists and when it does not.
var modeTable = []modeRow{
	{"GET", "Read", "", 200, 404},
	{"GET", "Write Append Control", allButControl, refused, refused},
	{"HEAD", "Read", "", 200, 404},
	{"HEAD", "Write Append Control", allButControl, refused, refused},
	{"GET container", "Read", "", 200, 404},
	{"GET container", "Write Append Control", "Read", refused, refused},

	{"POST", "Append", "", 201, 404},
	{"POST", "Write", "", 201, 404},
	{"POST", "Read Control", allButControl, refused, refused},
	{"POST document", "Append", "", 405, 404},
	{"POST document", "Read", "", refused, refused},

	{"PUT", "Write", "Append", 204, 201},
	{"PUT", "Write", "Write", 204, 201},
	{"PUT", "Write", "Read Control", 204, refused},
	{"PUT", "Read Append Control", allButControl, refused, refused},
	{"PUT container", "Write", "Append", 204, 201},
	{"PUT container", "Write", "", 204, refused},
	{"PUT container", "Read Append", allButControl, refused, refused},

	{"PATCH insert", "Append", "Append", 204, 201},
	{"PATCH insert", "Write", "Append", 204, 201},
	{"PATCH insert", "Append", "Read Control", 204, refused},
	{"PATCH insert", "Read", allButControl, refused, refused},
	{"PATCH insert", "Control", allButControl, refused, refused},
	{"PATCH where", "Read Append", "Append", 204, 409},
	{"PATCH where", "Write", allButControl, refused, refused},
	{"PATCH where", "Read", allButControl, refused, refused},
	{"PATCH ask", "Read", allButControl, 204, refused},
	{"PATCH ask", "Write", allButControl, refused, refused},
	{"PATCH delete", "Read Write", "Append", 204, 409},
	{"PATCH delete", "Write", allButControl, refused, refused},
	{"PATCH delete", "Read Append", allButControl, refused, refused},
	{"SPARQL insert", "Append", "Append", 204, 201},
	{"SPARQL insert", "Read", allButControl, refused, refused},
	{"SPARQL where", "Read Append", "Append", 204, 409},
	{"SPARQL where", "Write", allButControl, refused, refused},
	{"SPARQL delete", "Read Write", "Append", 204, 409},
	{"SPARQL delete", "Write", allButControl, refused, refused},
	{"SPARQL delete", "Read Append", allButControl, refused, refused},
	{"SPARQL empty", "Append", "Append", 204, 201},
	{"SPARQL empty", "Read", allButControl, refused, refused},

	{"DELETE", "Read Write", "Write", 204, 404},
	{"DELETE", "Write", "Write", 204, refused},
	{"DELETE", "Read Write", "Read Append Control", refused, refused},
	{"DELETE", "Read Append Control", allButControl, refused, refused},
	{"DELETE container", "Read Write", "Write", 204, 404},
	{"DELETE container", "Write", allButControl, refused, refused},
	{"DELETE container", "Read Write", "Append", refused, refused},

	{"GET ACL", "Control", "", 200, 404},
	{"GET ACL", allButControl, "Control", refused, refused},
	{"PUT ACL", "Control", "", 204, 201},
	{"PUT ACL", allButControl, allButControl + " Control", refused, refused},
	{"PATCH ACL", "Control", "", 204, 201},
	{"PATCH ACL", allButControl, allButControl, refused, refused},
	{"POST ACL", "Control", "", 405, 404},
	{"POST ACL", allButControl, allButControl, refused, refused},
	{"DELETE ACL", "Control", "", 204, 404},
	{"DELETE ACL", allButControl, allButControl, refused, refused},

	{"GET description", "Read", "", 200, 404},
	{"GET description", "Write Control", "Read", refused, refused},
	{"PUT description", "Write", "", 204, 201},
	{"PUT description", "Read Append Control", allButControl, refused, refused},
}

func TestModesAndDisclosure(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for i, row := range modeTable {
		t.Run(fmt.Sprintf("%s with %s and %s above", row.operation, row.target, row.parent), func(t *testing.T) {
			row.check(t, s.bob.in(t), s.bob.agent(), http.StatusForbidden, fmt.Sprint("bob-", i))
			row.check(t, s.anon.in(t), everyone, http.StatusUnauthorized, fmt.Sprint("anyone-", i))
		})
	}
}

func (row modeRow) check(t *testing.T, u user, who string, refusal int, name string) {
	s, op := u.site, operations[row.operation]
	alice := s.alice.in(t)
	var refusals []string
	for exists, want := range map[bool]int{true: row.present, false: row.missing} {
		folder := fmt.Sprintf("%s-%t/", name, exists)
		alice.put(folder+".acl", turtle, s.aclText(folder, rule(who, "accessTo", "./", row.parent), rule(who, "default", "./", row.target))).Want(201)
		createTarget(alice, folder, op.target, exists, s.aclText(folder+"doc", rule(who, "accessTo", "doc", row.target)))
		before := alice.get(folder + op.target)

		got := op.send(u, folder+op.target)
		if want == refused {
			want, refusals = refusal, append(refusals, got.Body)
			if after := alice.get(folder + op.target); after.Status != before.Status || after.Body != before.Body {
				t.Errorf("%s: a refused request changed the target to %d %q", folder, after.Status, after.Body)
			}
		}
		if got.Status != want {
			t.Errorf("%s: status %d, want %d\n%s", folder, got.Status, want, got.Body)
		}
		if got.Status == http.StatusUnauthorized && got.Header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s: a 401 without WWW-Authenticate", folder)
		}
		if got.Status != http.StatusOK && got.Status != http.StatusConflict && strings.Contains(got.Body, "secret") {
			t.Errorf("%s: the answer echoes stored content: %s", folder, got.Body)
		}
	}
	if len(refusals) == 2 && refusals[0] != refusals[1] && !strings.Contains(row.target, "Read") {
		t.Errorf("the refusals tell whether the target exists:\n%s%s", refusals[0], refusals[1])
	}
}

// createTarget makes the target, if it is to exist, and an auxiliary target's subject.
func createTarget(alice user, folder, target string, exists bool, acl string) {
	if strings.HasPrefix(target, "doc.") {
		alice.put(folder+"doc", plain, "subject").Want(201)
	}
	if body := `<#a> <#b> "secret".`; exists && target == "doc.acl" {
		alice.put(folder+target, turtle, acl).Want(201)
	} else if exists {
		alice.put(folder+target, turtle, body).Want(201)
	}
}

func TestEachNewAncestorNeedsAppendAbove(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("a/.acl", turtle, s.aclText("a/", rule(s.bob.agent(), "default", "./", "Write"))).Want(201)
	s.bob.put("a/b/c/doc", plain, "x").WantProblem(403, "access-denied", "append access")
	s.alice.wantMembers("a/")
	s.alice.put("a/b/", "", "").Want(201)
	s.bob.put("a/b/c/doc", plain, "x").Want(201)

	// Control does not let an agent create containers by writing their ACLs.
	s.share("d/", s.bob.agent(), "Control")
	s.bob.put("d/e/.acl", turtle, "").Want(403)
	s.bob.put("d/e/doc.acl", turtle, "").Want(403)
	s.alice.wantMembers("d/")
}

func TestAccessIsCheckedBeforeAnythingElse(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.put("public/doc", turtle, "<#a> <#b> 1.").Want(201)
	for _, folder := range []string{"public/", "private/"} {
		s.bob.put(folder+"doc", turtle, "", `If-Match: "stale"`).Want(403)
		s.bob.put(folder+"doc", turtle, "", "If-None-Match: *").Want(403)
		s.bob.put(folder+"doc", "", "no type").Want(403)
		s.bob.put(folder+"doc/child", plain, "x").Want(403)
		s.bob.do(http.MethodPatch, folder+"doc", plain, "not a patch").Want(403)
		s.bob.do(http.MethodPatch, folder+"doc", n3, "not a patch").Want(403)
		s.bob.delete(folder).Want(403)
	}
	s.anon.get("private/", `If-None-Match: *`).Want(401)
	s.anon.get("public/doc", "Authorization: Nostr junk").Want(401)
}
