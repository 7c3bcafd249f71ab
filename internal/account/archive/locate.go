package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/webid"
)

// nowhere stands for a pod's URL until that is known.
const nowhere = "https://pod.invalid/"

var cardName = regexp.MustCompile(`^card(\$?\.(ttl|jsonld)|\$\.\w+)?$`)

func (f *foreign) findCard() error {
	entries, _ := fs.ReadDir(f.root.FS(), "profile") // Without the folder there is no card.
	for _, entry := range entries {
		if name := "profile/" + entry.Name(); cardName.MatchString(entry.Name()) {
			if f.card != "" {
				return fmt.Errorf("both %s and %s could be the profile; rename the one that the WebID is not in", f.card, name)
			}
			f.card = name
		}
	}
	if f.card == "" {
		return errors.New("this folder has neither " + manifestName + " nor profile/card; name the folder of one pod")
	}
	return nil
}

// locate finds the pod's URL, unless it is given, and the WebID in the profile.
func (f *foreign) locate(given string) error {
	document := typeMark.ReplaceAllString(f.card, "")
	body, err := f.small(f.card)
	if err != nil {
		return err
	}
	base := cmp.Or(given, nowhere)
	g, err := webid.ParseGraph(webid.ID(base+document), rdfTypeOf(body, true), body)
	if err != nil {
		return inFile(f.card, err)
	}
	me := ownerIn(g, document)
	pod, fragment, _ := strings.Cut(me, document+"#")
	if storage := g.Objects(rdf.IRI(me), rdf.IRI(ns.PIM+"storage")); pod == nowhere && len(storage) == 1 {
		pod = storage[0].Value
	}
	if pod == nowhere {
		pod = f.podInRules(document + "#" + fragment)
	}
	switch {
	case me == "":
		return fmt.Errorf("%s describes no person whose WebID is in it", f.card)
	case pod == nowhere:
		return fmt.Errorf("%s does not tell where the pod was; give its URL with --from", f.card)
	case given != "" && pod != given:
		return fmt.Errorf("%s is about %.200q, which is not in the pod at %s (--from)", f.card, me, given)
	}
	if pod, err = ParsePodURL(pod); err != nil {
		return inFile(f.card, err)
	}
	f.manifest = Manifest{Name: nameIn(pod), Pod: pod, WebID: webid.ID(pod + document + "#" + fragment)}
	return nil
}

// podInRules is for a profile with only relative IRIs, as Community Solid Server
// leaves one after a PATCH. The root's ACL tells if it names just one such WebID.
func (f *foreign) podInRules(webID string) string {
	body, _ := f.small(".acl") // Its own turn reports a fault.
	format, _ := rdf.FormatOf(rdfTypeOf(body, false))
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, nowhere+".acl")
	if err != nil {
		return nowhere
	}
	var pods []string
	for t := range g.All() {
		if pod, ok := strings.CutSuffix(t.O.Value, webID); ok && t.P.Value == ns.ACL+"agent" && !slices.Contains(pods, pod) &&
			g.Has(rdf.Triple{S: t.S, P: rdf.IRI(ns.ACL + "mode"), O: rdf.IRI(ns.ACL + "Control")}) {
			pods = append(pods, pod)
		}
	}
	if len(pods) != 1 {
		return nowhere
	}
	return pods[0]
}

// ownerIn prefers #me, and passes over the friends that a profile describes too.
func ownerIn(g *rdf.Graph, document string) string {
	var named []rdf.Term
	for _, predicate := range []string{ns.Solid + "oidcIssuer", ns.FOAF + "primaryTopic", ns.PIM + "storage", ns.RDF + "type"} {
		for t := range g.All() {
			node := t.S
			if predicate == ns.FOAF+"primaryTopic" {
				node = t.O
			}
			if t.P.Value == predicate && strings.Contains(node.Value, "/"+document+"#") &&
				(predicate != ns.RDF+"type" || strings.HasSuffix(t.O.Value, "Person")) {
				named = append(named, node)
			}
		}
		if len(named) > 0 {
			return named[max(0, slices.IndexFunc(named, func(t rdf.Term) bool { return strings.HasSuffix(t.Value, "#me") }))].Value
		}
	}
	return ""
}

// nameIn is a pod's last folder, or else its subdomain.
func nameIn(pod string) string {
	u, _ := url.Parse(pod) // ParsePodURL has passed it.
	if folders := strings.Trim(u.Path, "/"); folders != "" {
		return folders[strings.LastIndexByte(folders, '/')+1:]
	}
	label, _, _ := strings.Cut(u.Hostname(), ".")
	return label
}
