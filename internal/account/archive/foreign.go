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

// typeSuffix matches an ending such as "$.ttl", which Community Solid Server adds to a file's
// name when the URL does not show the media type. It is not part of the URL.
var typeSuffix = regexp.MustCompile(`\$\.\w+$`)

// mediaFormat is the property in which Community Solid Server records a media type that has no
// file extension.
var mediaFormat = rdf.IRI("http://www.w3.org/ns/ma-ont#format")

// foreign is a pod's folder from another Solid server, in which file names mirror URLs.
type foreign struct {
	folder
	manifest Manifest
	// card is the name of the file that holds the profile.
	card string
	// isCSS is true for Community Solid Server, and false for javascript-solid-server.
	isCSS bool
}

func openForeign(dir folder, url string) (Source, error) {
	f := &foreign{folder: dir}
	if f.has(".acr") && !f.has(".acl") {
		return nil, errors.New("this pod's rules are Access Control Policies (.acr), and nostrpod enforces only Web Access Control (.acl)")
	}
	if err := f.findCard(); err != nil {
		return nil, err
	}
	f.isCSS = typeSuffix.MatchString(f.card)
	return f, f.locate(url)
}

func (f *foreign) Manifest() Manifest { return f.manifest }

func (f *foreign) Read(_ int64, v Visitor) (totals Totals, err error) {
	err = f.walk(".", func(name string, entry fs.DirEntry) error {
		if why := f.skipReason(name); why != "" {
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
			return inFile(name, f.visitContainer(name, at, entry, v))
		}
		return f.read(name, func(r io.Reader, info fs.FileInfo) error {
			body := bufio.NewReader(io.LimitReader(r, info.Size()))
			head, _ := body.Peek(sniffLength) // Reading the body returns the same error.
			return v.Resource(Resource{Path: at, MediaType: f.typeOf(name, at, head), Modified: info.ModTime(), Size: info.Size(), Body: body})
		})
	})
	return totals, err
}

// skipReason says why a file is not part of the pod, or returns "" if it is. Importing such a
// file would serve something that the old server kept to itself.
func (f *foreign) skipReason(name string) (why string) {
	base := path.Base(name)
	switch {
	case name == "." || base == ".acl" || base == ".meta":
		return ""
	case name == ".internal" || name == ".idp" || name == ".quota.json":
		return "it is the old server's own"
	case isClutter(name):
		return "a file manager made it"
	case !f.isCSS && strings.HasPrefix(base, "."):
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
	case f.isCSS:
		name = typeSuffix.ReplaceAllString(name, "")
	}
	return resource.ParsePath((&url.URL{Path: "/" + name}).EscapedPath())
}

// visitContainer takes a container's statements from its .meta file, because Community Solid
// Server shows those in the container's listing.
func (f *foreign) visitContainer(name string, at resource.Path, entry fs.DirEntry, v Visitor) error {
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

// description parses a .meta file. It returns nil if the file is missing or unreadable; an
// unreadable one is reported when the import reaches that file.
func (f *foreign) description(name string, subject resource.Path) *rdf.Graph {
	if !f.isCSS {
		return nil
	}
	body, err := f.readSmall(name)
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
	if !f.isCSS {
		// javascript-solid-server converts uploaded Turtle to JSON-LD, but keeps the file's
		// name.
		extension := strings.ToLower(path.Ext(name))
		if (extension == ".ttl" || extension == ".n3" || extension == "" && bytes.Contains(head, []byte(`"@context"`))) && rdfTypeOf(head, false) == jsonLD {
			return jsonLD
		}
	} else if g := f.description(typeSuffix.ReplaceAllString(name, "")+".meta", at); g != nil {
		// The description may escape the URL differently, so compare parsed paths.
		for t := range g.All() {
			if about, err := resource.ParsePath("/" + strings.TrimPrefix(t.S.Value, f.manifest.Pod)); err == nil && about == at && t.P == mediaFormat {
				return t.O.Value
			}
		}
	}
	return typeByExtension(name)
}
