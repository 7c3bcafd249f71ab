package released_test

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const root = "../../.."

var (
	codeLiteral = regexp.MustCompile(`^"([a-z0-9]+(?:-[a-z0-9]+)*)"$`)
	tableRow    = regexp.MustCompile("(?m)^\\| `([^`]+)` \\| ([0-9]{3}) \\|")
)

// passesCodeOn lists the files that reword a refusal and keep its code and status.
var passesCodeOn = []string{"internal/api/accountapi/sharing.go"}

func TestProblemCodesAreKeptAndDocumented(t *testing.T) {
	var lines []string
	statuses := codesInSource(t)
	for _, code := range slices.Sorted(maps.Keys(statuses)) {
		lines = append(lines, fmt.Sprint(code, " ", statuses[code]))
	}
	testkit.WantPromised(t, root+"/testdata/problem-codes.txt", lines)

	const page = "docs/reference/errors.md"
	var documented []string
	for _, row := range tableRow.FindAllStringSubmatch(string(testkit.Must(os.ReadFile(filepath.Join(root, page)))), -1) {
		line := row[1] + " " + row[2]
		if documented = append(documented, line); !slices.Contains(lines, line) {
			t.Errorf("%s has a code that does not exist with that status: %s", page, line)
		}
	}
	for _, line := range lines {
		if !slices.Contains(documented, line) {
			t.Errorf("%s lacks %s", page, line)
		}
	}
}

// codesInSource returns the status of each code that fault.New or problem.New is given.
func codesInSource(t *testing.T) map[string]int {
	statuses, named, files := map[string]int{}, statusesByName(), token.NewFileSet()
	for _, path := range sourceFiles(t) {
		file := testkit.Must(parser.ParseFile(files, filepath.Join(root, path), nil, parser.SkipObjectResolution))
		for node := range ast.Preorder(file) {
			call, ok := node.(*ast.CallExpr)
			if !ok || !makesRefusal(file, call) {
				continue
			}
			at, class, given := files.Position(call.Pos()), types.ExprString(call.Args[0]), types.ExprString(call.Args[1])
			code, status := codeLiteral.FindStringSubmatch(given), named[class]
			switch {
			case class == "refusal.Status" && given == "refusal.Code" && slices.Contains(passesCodeOn, path):
			case code == nil:
				t.Errorf("%s: the code %s is not a literal of lower-case words and hyphens", at, given)
			case status == 0:
				t.Errorf("%s: %s is no kind or status that this test knows", at, class)
			case statuses[code[1]] != 0 && statuses[code[1]] != status:
				t.Errorf("%s: %s has the status %d here and %d elsewhere", at, given, status, statuses[code[1]])
			default:
				statuses[code[1]] = status
			}
		}
	}
	return statuses
}

func makesRefusal(file *ast.File, call *ast.CallExpr) bool {
	name := types.ExprString(call.Fun)
	if name == "New" {
		name = file.Name.Name + ".New"
	}
	return name == "fault.New" || name == "problem.New"
}

// sourceFiles lists the module's Go files, except for tests.
func sourceFiles(t *testing.T) (paths []string) {
	testkit.WantError(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && (entry.Name() == "node_modules" || strings.HasPrefix(entry.Name(), ".")):
			return fs.SkipDir
		case strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go"):
			paths = append(paths, path)
		}
		return nil
	}), "")
	return paths
}

// statusesByName maps each way to write a refusal's first argument to its HTTP status.
func statusesByName() map[string]int {
	named := map[string]int{}
	for status := 400; status < 600; status++ {
		if text := http.StatusText(status); text != "" {
			named["http.Status"+strings.ReplaceAll(text, " ", "")] = status
		}
	}
	for name, kind := range map[string]fault.Kind{
		"Invalid": fault.Invalid, "Unprocessable": fault.Unprocessable, "Unauthenticated": fault.Unauthenticated,
		"Denied": fault.Denied, "NotFound": fault.NotFound, "NotAllowed": fault.NotAllowed, "Conflict": fault.Conflict,
		"PreconditionFailed": fault.PreconditionFailed, "TooLarge": fault.TooLarge, "PathTooLong": fault.PathTooLong,
		"UnsupportedType": fault.UnsupportedType, "NoSpace": fault.NoSpace, "RateLimited": fault.RateLimited, "Unavailable": fault.Unavailable,
	} {
		refusal, _ := problem.From(&fault.Error{Kind: kind})
		named["fault."+name] = refusal.Status
	}
	return named
}
