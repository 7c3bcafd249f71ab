package released_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

const securityPage = "docs/operators/security.md"

// testedSections are the headings under which every row and bullet must name a test.
var testedSections = []string{"Threats and defences", "The server's own pages", "What is not defended"}

var (
	goTest      = regexp.MustCompile(`(?m)^func ((?:Test|Fuzz)\w+)\(`)
	interopTest = regexp.MustCompile(`(?m)^\s*test\((?:'(.+?)'|"(.+?)"),`)
	testComment = regexp.MustCompile(`<!--(.*?)-->`)
	// testName matches any word, so that a misspelt name is reported and not skipped.
	testName = regexp.MustCompile(`interop: "[^"]*"|[^\s,]+`)
)

func TestEachAnswerOnTheSecurityPageNamesItsTests(t *testing.T) {
	exists, answers := testsInSource(t), map[string]int{}
	for _, c := range claimsIn(string(testkit.Must(os.ReadFile(filepath.Join(root, securityPage))))) {
		var names []string
		for _, comment := range testComment.FindAllStringSubmatch(c.text, -1) {
			names = append(names, testName.FindAllString(comment[1], -1)...)
		}
		if slices.Contains(testedSections, c.section) {
			if answers[c.section]++; len(names) == 0 {
				t.Errorf("%s:%d names no test; end it with <!-- TestName, interop: \"title\" -->", securityPage, c.line)
			}
		}
		for _, name := range names {
			if !exists[name] {
				t.Errorf("%s:%d names a test that does not exist: %s", securityPage, c.line, name)
			}
		}
	}
	for _, section := range testedSections {
		if answers[section] == 0 {
			t.Errorf("%s has no answer under the heading %q", securityPage, section)
		}
	}
}

// claim is a table's row or a bullet, under a heading of the second level.
type claim struct {
	section, text string
	line          int
}

func claimsIn(page string) (claims []claim) {
	section := ""
	for i, line := range strings.Split(page, "\n") {
		switch {
		case strings.HasPrefix(line, "## "):
			section = line[len("## "):]
		case strings.HasPrefix(line, "|---") && len(claims) > 0:
			claims = claims[:len(claims)-1] // The row above was the table's header.
		case strings.HasPrefix(line, "|"), strings.HasPrefix(line, "- "):
			claims = append(claims, claim{section, line, i + 1})
		case strings.HasPrefix(line, "  ") && len(claims) > 0:
			claims[len(claims)-1].text += line
		}
	}
	return claims
}

// testsInSource returns the Go tests and the interop tests, spelt as the page names them.
func testsInSource(t *testing.T) map[string]bool {
	names := map[string]bool{}
	testkit.WantError(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		read := func() string { return string(testkit.Must(os.ReadFile(filepath.Join(root, path)))) }
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (entry.Name() == "node_modules" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case strings.HasSuffix(path, "_test.go"):
			for _, found := range goTest.FindAllStringSubmatch(read(), -1) {
				names[found[1]] = true
			}
		case strings.HasSuffix(path, ".test.js"):
			for _, found := range interopTest.FindAllStringSubmatch(read(), -1) {
				names[`interop: "`+found[1]+found[2]+`"`] = true
			}
		}
		return nil
	}), "")
	return names
}
