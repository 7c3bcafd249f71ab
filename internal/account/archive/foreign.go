package archive

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// typeMark is how Community Solid Server ends the name of a file whose URL does
// not tell its type. It is no part of the URL.
var typeMark = regexp.MustCompile(`\$\.\w+$`)

// mediaFormat is where Community Solid Server keeps a type that has no extension.
var mediaFormat = rdf.IRI("http://www.w3.org/ns/ma-ont#format")

// foreign is a folder whose files are named as their URLs are.
type foreign struct {
	folder
	manifest Manifest
	// card is the profile's file.
	card string
	// community tells Community Solid Server from javascript-solid-server.
	community bool
}

func openForeign(dir folder, url string) (Source, error) {
	f := &foreign{folder: dir}
	if f.has(".acr") && !f.has(".acl") {
		return nil, errors.New("this pod's rules are Access Control Policies (.acr), and nostrpod enforces only Web Access Control (.acl)")
	}
	if err := f.findCard(); err != nil {
		return nil, err
	}
	f.community = typeMark.MatchString(f.card)
	return f, f.locate(url)
}

func (f *foreign) Manifest() Manifest { return f.manifest }

func (f *foreign) Read(_ int64, v Visitor) (totals Totals, err error) {
	err = f.walk(".", func(name string, entry fs.DirEntry) error {
		if why := f.unwanted(name); why != "" {
			if v.LeftOut(name, why); entry.IsDir() {
				return fs.SkipDir
			}
			return nil
		}
		at, err := f.pathOf(name, entry.IsDir())
		if err != nil {
			return inFile(name, err)
		}
		totals.Resources++
		if entry.IsDir() {
			return inFile(name, f.container(name, at, entry, v))
		}
		return f.read(name, func(r io.Reader, info fs.FileInfo) error {
			body := bufio.NewReader(io.LimitReader(r, info.Size()))
			head, _ := body.Peek(sniffed) // A failure comes again when the body is read.
			return v.Resource(Resource{Path: at, MediaType: f.typeOf(name, at, head), Modified: info.ModTime(), Size: info.Size(), Body: body})
		})
	})
	return totals, err
}

// unwanted keeps out what would be served here though it was not the pod's.
func (f *foreign) unwanted(name string) (why string) {
	base := path.Base(name)
	switch {
	case name == "." || base == ".acl" || base == ".meta":
		return ""
	case name == ".internal" || name == ".idp" || name == ".quota.json":
		return "it is the old server's own"
	case isClutter(name):
		return "a file manager made it"
	case !f.community && strings.HasPrefix(base, "."):
		return "it is hidden, and may be the old server's own"
	}
	return ""
}

func (f *foreign) pathOf(name string, isFolder bool) (resource.Path, error) {
	switch {
	case name == ".":
		return resource.Root, nil
	case isFolder:
		name += "/"
	case f.community:
		name = typeMark.ReplaceAllString(name, "")
	}
	return resource.ParsePath((&url.URL{Path: "/" + name}).EscapedPath())
}

// container takes its statements from its description, since Community Solid
// Server shows those in its listing.
func (f *foreign) container(name string, at resource.Path, entry fs.DirEntry, v Visitor) error {
	info, err := entry.Info()
	if err != nil {
		return err
	}
	var statements bytes.Buffer
	if g := f.description(path.Join(name, ".meta"), at); g != nil {
		if err := rdf.Write(&statements, g, rdf.Turtle, f.url(at)); err != nil {
			return err
		}
	}
	return v.Resource(Resource{Path: at, MediaType: turtle, Modified: info.ModTime(), Size: int64(statements.Len()), Body: &statements})
}

func (f *foreign) url(at resource.Path) string { return f.manifest.Pod + at.String()[1:] }

// description is nil if there is none that can be read. Its own turn reports why.
func (f *foreign) description(name string, subject resource.Path) *rdf.Graph {
	if !f.community {
		return nil
	}
	body, err := f.small(name)
	if err != nil {
		return nil
	}
	g, _ := rdf.Reader{}.Parse(context.Background(), body, rdf.Turtle, f.url(subject))
	return g
}

func (f *foreign) typeOf(name string, at resource.Path, head []byte) string {
	if at.IsAuxiliary() || name == f.card {
		return rdfTypeOf(head, name == f.card)
	}
	if !f.community {
		// That server stores as JSON-LD what it was sent as Turtle, under the same name.
		extension := strings.ToLower(path.Ext(name))
		if (extension == ".ttl" || extension == ".n3" || extension == "" && bytes.Contains(head, []byte(`"@context"`))) && rdfTypeOf(head, false) == jsonLD {
			return jsonLD
		}
	} else if g := f.description(typeMark.ReplaceAllString(name, "")+".meta", at); g != nil {
		// It may have spelt the URL otherwise.
		for t := range g.All() {
			if about, err := resource.ParsePath("/" + strings.TrimPrefix(t.S.Value, f.manifest.Pod)); err == nil && about == at && t.P == mediaFormat {
				return t.O.Value
			}
		}
	}
	return typeByExtension(name)
}
