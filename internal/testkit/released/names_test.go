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
				lines = append(lines, name+" "+shape(n.Type))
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

// typeLines lets a struct gain fields. An interface cannot gain methods.
func typeLines(spec *ast.TypeSpec) []string {
	fields, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{spec.Name.Name + " " + shape(spec.Type)}
	}
	lines := []string{spec.Name.Name + " struct"}
	for _, field := range fields.Fields.List {
		for _, name := range field.Names {
			if name.IsExported() {
				lines = append(lines, spec.Name.Name+"."+name.Name+" "+shape(field.Type))
			}
		}
	}
	return lines
}

// shape writes a type without the names of parameters and results.
func shape(expr ast.Expr) string {
	unname := func(list *ast.FieldList) {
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
			if unname(f.Params); f.Results != nil {
				unname(f.Results)
			}
		}
		return true
	})
	return types.ExprString(expr)
}
