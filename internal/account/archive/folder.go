package archive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// OpenFolder reads an unpacked archive, or a pod's folder from Community Solid Server or
// javascript-solid-server. For such a folder, url is the pod's old URL, or "" to work that out
// from its profile.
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

// folder reads the files in a directory. It follows no symbolic link, and reads only regular
// files.
type folder struct{ root *os.Root }

func (f folder) Close() error { return f.root.Close() }

func (f folder) has(name string) bool {
	_, err := f.root.Lstat(name)
	return err == nil
}

func (f folder) read(name string, visit func(io.Reader, fs.FileInfo) error) error {
	info, err := f.root.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("it is missing")
	} else if err == nil && !info.Mode().IsRegular() {
		err = errNotRegularFile
	}
	if err != nil {
		return inFile(name, err)
	}
	file, err := f.root.Open(name)
	if err != nil {
		return inFile(name, err)
	}
	defer file.Close()
	return inFile(name, visit(file, info))
}

// readSmall returns the content of a file, which must be at most maxRecord bytes.
func (f folder) readSmall(name string) (body []byte, err error) {
	err = f.read(name, func(r io.Reader, _ fs.FileInfo) error {
		body, err = io.ReadAll(limitReader(r, maxRecord))
		return err
	})
	return body, err
}

// walk visits the entries under top in order of name, with each folder before its contents.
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

// unpacked is an archive that has been extracted into a folder.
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
	c, indexed := &partReader{visitor: v}, map[string]bool{}
	err := u.readParts(indexFolder, func(r io.Reader) error {
		return c.readIndex(r, func(d document) error {
			indexed[fileName(d.path)] = true
			return u.read(fileName(d.path), func(r io.Reader, info fs.FileInfo) error { return c.readDocument(d, info.Size(), r) })
		})
	})
	if err == nil {
		err = u.walk(podFolder, func(name string, entry fs.DirEntry) error {
			if entry.IsDir() || indexed[name] || isClutter(name) {
				return nil
			}
			return inFile(name, fmt.Errorf("the index does not list it; add a line to a file in %s, and count it in %s", indexFolder, endName))
		})
	}
	if err == nil {
		err = u.readParts(eventFolder, c.readEvents)
	}
	if err == nil {
		err = u.read(endName, func(r io.Reader, _ fs.FileInfo) error { return c.readEnd(r) })
	}
	return c.seen, err
}

// readParts calls visit for each file in the index folder or the events folder.
func (u *unpacked) readParts(top string, visit func(io.Reader) error) error {
	return u.walk(strings.TrimSuffix(top, "/"), func(name string, entry fs.DirEntry) error {
		if entry.IsDir() || isClutter(name) {
			return nil
		}
		return u.read(name, func(r io.Reader, _ fs.FileInfo) error { return visit(r) })
	})
}
