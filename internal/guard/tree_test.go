package guard

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ioplan/ioplan/internal/testing/testenv"
)

const mostFiles = 20

// sources returns the hand-written Go files of each package, tests aside.
func sources(t *testing.T, positions *token.FileSet) map[string][]*ast.File {
	t.Helper()
	packages := map[string][]*ast.File{}
	err := filepath.WalkDir(testenv.Root(t), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "node_modules", "testdata"}, entry.Name()):
			return filepath.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(positions, path, nil, parser.ParseComments|parser.SkipObjectResolution)
		if err == nil && !ast.IsGenerated(file) {
			packages[filepath.Dir(path)] = append(packages[filepath.Dir(path)], file)
		}
		return err
	})
	if err != nil || len(packages) == 0 {
		t.Fatalf("found %d packages: %v", len(packages), err)
	}
	return packages
}

func TestPackagesStaySmall(t *testing.T) {
	for dir, files := range sources(t, token.NewFileSet()) {
		if len(files) > mostFiles {
			t.Errorf("%s has %d hand-written source files; part it into packages of at most %d", dir, len(files), mostFiles)
		}
	}
}

func TestNothingRegistersItself(t *testing.T) {
	positions := token.NewFileSet()
	for _, files := range sources(t, positions) {
		for _, file := range files {
			for _, declaration := range file.Decls {
				if f, ok := declaration.(*ast.FuncDecl); ok && f.Recv == nil && f.Name.Name == "init" {
					t.Errorf("%s: func init; write the table out where it is used", positions.Position(f.Pos()))
				}
			}
		}
	}
}
