package released_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestExportedNamesAreKept(t *testing.T) {
	var names []string
	for _, pkg := range []string{"webid", "didresolver", "bridge", "relay", "pod"} {
		for _, name := range testkit.Must(filepath.Glob(filepath.Join("..", "..", "..", pkg, "*.go"))) {
			if !strings.HasSuffix(name, "_test.go") {
				file := testkit.Must(parser.ParseFile(token.NewFileSet(), name, nil, parser.SkipObjectResolution))
				for _, line := range exported(file) {
					names = append(names, pkg+"."+line)
				}
			}
		}
	}
	testkit.WantPromised(t, "../../../testdata/go-names.txt", names)
}

func exported(file *ast.File) (lines []string) {
	ast.Inspect(file, func(node ast.Node) bool {
		switch n := node.(type) {
		case *ast.FuncDecl:
			name := n.Name.Name
			if n.Recv != nil {
				name = strings.TrimPrefix(types.ExprString(n.Recv.List[0].Type), "*") + "." + name
			}
			if n.Name.IsExported() && token.IsExported(name) {
				lines = append(lines, name+" "+typeSignature(n.Type))
			}
		case *ast.TypeSpec:
			if n.Name.IsExported() {
				lines = append(lines, typeLines(n)...)
			}
		case *ast.ValueSpec:
			for _, name := range n.Names {
				if name.IsExported() {
					lines = append(lines, name.Name)
				}
			}
		default:
			return true
		}
		return false
	})
	return lines
}

// typeLines gives each field of a struct its own line, so that a struct can gain fields.
// An interface is a single line, because a new method would break its implementations.
func typeLines(spec *ast.TypeSpec) []string {
	fields, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{spec.Name.Name + " " + typeSignature(spec.Type)}
	}
	lines := []string{spec.Name.Name + " struct"}
	for _, field := range fields.Fields.List {
		for _, name := range field.Names {
			if name.IsExported() {
				lines = append(lines, spec.Name.Name+"."+name.Name+" "+typeSignature(field.Type))
			}
		}
	}
	return lines
}

// typeSignature prints a type without the names of parameters and results.
func typeSignature(expr ast.Expr) string {
	dropNames := func(list *ast.FieldList) {
		var bare []*ast.Field
		for _, field := range list.List {
			for range max(len(field.Names), 1) {
				bare = append(bare, &ast.Field{Type: field.Type})
			}
		}
		list.List = bare
	}
	ast.Inspect(expr, func(node ast.Node) bool {
		if f, ok := node.(*ast.FuncType); ok {
			if dropNames(f.Params); f.Results != nil {
				dropNames(f.Results)
			}
		}
		return true
	})
	return types.ExprString(expr)
}
