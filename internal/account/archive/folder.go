package archive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// OpenFolder reads an unpacked archive, or a pod's folder from Community Solid
// Server or javascript-solid-server. url, unless "", is where the latter was.
func OpenFolder(path, url string) (source Source, err error) {
	root, err := os.OpenRoot(path)
	if err != nil {
		return nil, err
	}
	f := folder{root}
	if f.has(manifestName) {
		source, err = openUnpacked(f)
	} else {
		source, err = openForeign(f, url)
	}
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return source, nil
}

// folder follows no link, and reads only plain files.
type folder struct{ root *os.Root }

func (f folder) Close() error { return f.root.Close() }

func (f folder) has(name string) bool {
	_, err := f.root.Lstat(name)
	return err == nil
}

func (f folder) read(name string, take func(io.Reader, fs.FileInfo) error) error {
	info, err := f.root.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("it is missing")
	} else if err == nil && !info.Mode().IsRegular() {
		err = errNotPlain
	}
	if err != nil {
		return inFile(name, err)
	}
	file, err := f.root.Open(name)
	if err != nil {
		return inFile(name, err)
	}
	defer file.Close()
	return inFile(name, take(file, info))
}

// small returns a file of at most maxRecord bytes.
func (f folder) small(name string) (body []byte, err error) {
	err = f.read(name, func(r io.Reader, _ fs.FileInfo) error {
		body, err = io.ReadAll(atMost(r, maxRecord))
		return err
	})
	return body, err
}

// walk goes by name, a folder before what it holds.
func (f folder) walk(top string, visit func(name string, entry fs.DirEntry) error) error {
	if !f.has(top) {
		return nil
	}
	return fs.WalkDir(f.root.FS(), top, func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return inFile(name, err)
		}
		return visit(name, entry)
	})
}

type unpacked struct {
	folder
	manifest Manifest
}

func openUnpacked(f folder) (Source, error) {
	u := &unpacked{folder: f}
	return u, f.read(manifestName, func(r io.Reader, _ fs.FileInfo) error {
		if err := readRecord(r, &u.manifest); err != nil {
			return err
		}
		return u.manifest.check()
	})
}

func (u *unpacked) Manifest() Manifest { return u.manifest }

func (u *unpacked) Read(_ int64, v Visitor) (Totals, error) {
	c, known := &contents{visitor: v}, map[string]bool{}
	err := u.parts(indexFolder, func(r io.Reader) error {
		return c.index(r, func(d document) error {
			known[fileName(d.path)] = true
			return u.read(fileName(d.path), func(r io.Reader, info fs.FileInfo) error { return c.document(d, info.Size(), r) })
		})
	})
	if err == nil {
		err = u.walk(podFolder, func(name string, entry fs.DirEntry) error {
			if entry.IsDir() || known[name] || isClutter(name) {
				return nil
			}
			return inFile(name, fmt.Errorf("the index does not list it; add a line to a file in %s, and count it in %s", indexFolder, endName))
		})
	}
	if err == nil {
		err = u.parts(eventFolder, c.events)
	}
	if err == nil {
		err = u.read(endName, func(r io.Reader, _ fs.FileInfo) error { return c.end(r) })
	}
	return c.seen, err
}

func (u *unpacked) parts(top string, take func(io.Reader) error) error {
	return u.walk(strings.TrimSuffix(top, "/"), func(name string, entry fs.DirEntry) error {
		if entry.IsDir() || isClutter(name) {
			return nil
		}
		return u.read(name, func(r io.Reader, _ fs.FileInfo) error { return take(r) })
	})
}
