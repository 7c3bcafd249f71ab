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

// unknownPod is the base URL for parsing until the pod's real URL is known.
const unknownPod = "https://pod.invalid/"

var cardName = regexp.MustCompile(`^card(\$?\.(ttl|jsonld)|\$\.\w+)?$`)

func (f *foreign) findCard() error {
	entries, _ := fs.ReadDir(f.root.FS(), "profile") // A missing folder is reported below.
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
	document := typeSuffix.ReplaceAllString(f.card, "")
	body, err := f.readSmall(f.card)
	if err != nil {
		return err
	}
	base := cmp.Or(given, unknownPod)
	g, err := webid.ParseGraph(webid.ID(base+document), rdfTypeOf(body, true), body)
	if err != nil {
		return inFile(f.card, err)
	}
	me := ownerIn(g, document)
	pod, fragment, _ := strings.Cut(me, document+"#")
	if storage := g.Objects(rdf.IRI(me), rdf.IRI(ns.PIM+"storage")); pod == unknownPod && len(storage) == 1 {
		pod = storage[0].Value
	}
	if pod == unknownPod {
		pod = f.podFromRootACL(document + "#" + fragment)
	}
	switch {
	case me == "":
		return fmt.Errorf("%s describes no person whose WebID is in it", f.card)
	case pod == unknownPod:
		return fmt.Errorf("%s does not tell where the pod was; give its URL with --from", f.card)
	case given != "" && pod != given:
		return fmt.Errorf("%s is about %.200q, which is not in the pod at %s (--from)", f.card, me, given)
	}
	if pod, err = ParsePodURL(pod); err != nil {
		return inFile(f.card, err)
	}
	f.manifest = Manifest{Name: podNameOf(pod), Pod: pod, WebID: webid.ID(pod + document + "#" + fragment)}
	return nil
}

// podFromRootACL finds the pod's URL when the profile has only relative IRIs, as it does after
// a PATCH on Community Solid Server. It succeeds if the root ACL gives Control to exactly one
// WebID that ends in webID.
func (f *foreign) podFromRootACL(webID string) string {
	body, _ := f.readSmall(".acl") // An error is reported when the import reaches this file.
	format, _ := rdf.FormatOf(rdfTypeOf(body, false))
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, unknownPod+".acl")
	if err != nil {
		return unknownPod
	}
	var pods []string
	for t := range g.All() {
		if pod, ok := strings.CutSuffix(t.O.Value, webID); ok && t.P.Value == ns.ACL+"agent" && !slices.Contains(pods, pod) &&
			g.Has(rdf.Triple{S: t.S, P: rdf.IRI(ns.ACL + "mode"), O: rdf.IRI(ns.ACL + "Control")}) {
			pods = append(pods, pod)
		}
	}
	if len(pods) != 1 {
		return unknownPod
	}
	return pods[0]
}

// ownerIn returns the owner's WebID, or "". It ignores other people whom the profile
// describes, and prefers #me if there are several candidates.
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

// podNameOf returns the last segment of a pod's URL, or its subdomain if it has no path.
func podNameOf(pod string) string {
	u, _ := url.Parse(pod) // ParsePodURL has already checked it.
	if folders := strings.Trim(u.Path, "/"); folders != "" {
		return folders[strings.LastIndexByte(folders, '/')+1:]
	}
	label, _, _ := strings.Cut(u.Hostname(), ".")
	return label
}
