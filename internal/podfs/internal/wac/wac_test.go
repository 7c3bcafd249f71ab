package wac

import (
	"slices"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func TestConditions(t *testing.T) {
	const client, issuer = "[ a acl:ClientCondition; ", "[ a acl:IssuerCondition; "
	app := Requester{IDs: []string{"urn:ann"}, Client: "urn:app", Issuer: "urn:idp"}
	other := Requester{IDs: app.IDs, Client: "urn:other", Issuer: "urn:other"}
	key := Requester{IDs: app.IDs}
	groups := func(group string, ids []string) bool {
		return group == "urn:trusted" && (slices.Contains(ids, "urn:app") || slices.Contains(ids, "urn:idp"))
	}
	for conditions, want := range map[string][3]bool{
		client + "acl:client <urn:x>, <urn:app> ]":                                   {true, false, false},
		client + "acl:clientGroup <urn:trusted> ]":                                   {true, false, false},
		client + "acl:clientClass foaf:Agent ]":                                      {true, true, true},
		client + "acl:clientClass acl:AuthenticatedAgent ]":                          {},
		client + "acl:issuer <urn:idp> ]":                                            {},
		client + "acl:client <urn:ann> ]":                                            {},
		issuer + "acl:issuer <urn:idp> ]":                                            {true, false, false},
		issuer + "acl:issuerGroup <urn:trusted> ]":                                   {true, false, false},
		client + "acl:client <urn:app> ], " + issuer + "acl:issuer <urn:other> ]":    {},
		"[ a acl:ClientCondition, acl:IssuerCondition; acl:client <urn:app> ]":       {},
		"[ a <urn:Unknown> ], " + client + "acl:client <urn:other>; acl:mode <#x> ]": {false, true, false},
	} {
		text := "@prefix acl: <" + ns.ACL + ">. @prefix foaf: <" + ns.FOAF + ">.\n" +
			"[] a acl:Authorization; acl:agent <urn:ann>; acl:accessTo <urn:doc>; acl:mode acl:Read; acl:condition " + conditions + "."
		g, err := rdf.Reader{}.Parse(t.Context(), []byte(text), rdf.Turtle, "https://pods.example/doc.acl")
		if err != nil {
			t.Fatal(err)
		}
		always := func(string) bool { return true }
		policy := Parse(g, Location{IsSubject: always, IsLocalOwner: always}).Own
		for i, who := range []Requester{app, other, key} {
			if got := policy.Grants(&who, All, groups) == Read; got != want[i] {
				t.Errorf("%s for %+v: granted = %t", conditions, who, got)
			}
		}
	}
}
