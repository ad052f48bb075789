package compat

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluicedb/sluice/internal/cli"
)

var refresh = flag.Bool("refresh", false, "rewrite the baselines instead of checking them")

// keeps requires that every line of a baseline is still among those of today.
func keeps(t *testing.T, name string, today []string) {
	path := filepath.Join("baseline", name)
	if slices.Sort(today); *refresh {
		ok(t, os.WriteFile(path, []byte(strings.Join(slices.Compact(today), "\n")+"\n"), 0o644))
	}
	baseline, err := os.ReadFile(path)
	ok(t, err)
	for line := range strings.SplitSeq(strings.TrimSpace(string(baseline)), "\n") {
		if !slices.Contains(today, line) {
			t.Errorf("released, and now changed or gone: %s", line)
		}
	}
}

func TestCommandsAndFlagsAreKept(t *testing.T) {
	keeps(t, "commands.txt", commandLines(cli.Commands()))
}

func commandLines(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	lines := []string{path}
	for _, alias := range cmd.Aliases {
		lines = append(lines, cmd.Parent().CommandPath()+" "+alias)
	}
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		value := " VALUE"
		if f.NoOptDefVal != "" {
			value = ""
		}
		if lines = append(lines, path+" --"+f.Name+value); f.Shorthand != "" {
			lines = append(lines, path+" -"+f.Shorthand+value)
		}
	})
	for _, sub := range cmd.Commands() {
		if !sub.Hidden {
			lines = append(lines, commandLines(sub)...)
		}
	}
	return lines
}

// eachSource visits the product's Go files, by their directories.
func eachSource(t *testing.T, visit func(dir string, file *ast.File)) {
	ok(t, filepath.WalkDir("..", func(path string, d fs.DirEntry, err error) error {
		switch {
		case err != nil || path == "..":
			return err
		case d.IsDir() && (slices.Contains([]string{"api", "bench", "cmd", "e2e", "testdata"}, d.Name()) || d.Name()[0] == '.'):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err == nil {
			visit(strings.TrimPrefix(filepath.Dir(path), "../"), file)
		}
		return err
	}))
}

// TestRoutesAreKept finds the patterns that are given to a ServeMux as literals. Those under /ui/ are the page's own.
func TestRoutesAreKept(t *testing.T) {
	var lines []string
	eachSource(t, func(_ string, file *ast.File) {
		for node := range ast.Preorder(file) {
			if call, is := node.(*ast.CallExpr); is && len(call.Args) == 2 && strings.Contains(types.ExprString(call.Fun), ".Handle") {
				if pattern, is := call.Args[0].(*ast.BasicLit); is && !strings.Contains(pattern.Value, "/ui/") {
					lines = append(lines, strings.Trim(pattern.Value, `"`))
				}
			}
		}
	})
	keeps(t, "routes.txt", lines)
}

// TestGoNamesAreKept covers the fields of --json too, which are the SDK's struct tags. Package api is left to buf.
func TestGoNamesAreKept(t *testing.T) {
	var lines []string
	eachSource(t, func(dir string, file *ast.File) {
		if !slices.Contains(strings.Split(dir, "/"), "internal") && ast.FileExports(file) {
			for _, line := range declarations(file) {
				lines = append(lines, dir+"."+line)
			}
		}
	})
	keeps(t, "go.txt", lines)
}

func declarations(file *ast.File) (lines []string) {
	for _, decl := range file.Decls {
		switch d := decl.(type) {
		case *ast.FuncDecl:
			name := d.Name.Name
			if d.Recv != nil {
				receiver := types.ExprString(d.Recv.List[0].Type)
				if name = "(" + receiver + ")." + name; !ast.IsExported(strings.TrimPrefix(receiver, "*")) {
					continue
				}
			}
			lines = append(lines, fmt.Sprintf("%s func%s(%s) (%s)", name, typeParams(d.Type.TypeParams), typeList(d.Type.Params), typeList(d.Type.Results)))
		case *ast.GenDecl:
			for _, spec := range d.Specs {
				switch s := spec.(type) {
				case *ast.TypeSpec:
					lines = append(lines, typeLines(s)...)
				case *ast.ValueSpec:
					for _, name := range s.Names {
						lines = append(lines, name.Name+" "+d.Tok.String())
					}
				}
			}
		}
	}
	return lines
}

// typeLines gives each field a line, so that a struct may gain more.
func typeLines(s *ast.TypeSpec) []string {
	head := s.Name.Name + " type" + typeParams(s.TypeParams)
	structure, is := s.Type.(*ast.StructType)
	if !is {
		return []string{head + " " + types.ExprString(s.Type)}
	}
	lines := []string{head + " struct"}
	for _, f := range structure.Fields.List {
		kind := types.ExprString(f.Type)
		if f.Names == nil {
			lines = append(lines, s.Name.Name+" embeds "+kind)
		}
		if f.Tag != nil {
			kind += " " + f.Tag.Value
		}
		for _, name := range f.Names {
			lines = append(lines, s.Name.Name+"."+name.Name+" "+kind)
		}
	}
	return lines
}

func typeParams(params *ast.FieldList) string {
	if params == nil {
		return ""
	}
	return "[" + typeList(params) + "]"
}

// typeList leaves out the names of parameters, which no caller depends on.
func typeList(fields *ast.FieldList) string {
	var list []string
	if fields != nil {
		for _, f := range fields.List {
			list = append(list, slices.Repeat([]string{types.ExprString(f.Type)}, max(len(f.Names), 1))...)
		}
	}
	return strings.Join(list, ", ")
}
