// Package manual reads the project's Markdown pages for the tests that keep them
// true. The product does not import it.
package manual

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	tables "github.com/yuin/goldmark/extension/ast"
	"github.com/yuin/goldmark/text"
)

// Page is what the tests need of one file.
type Page struct {
	Path string
	// Anchors are those that GitHub gives the headings.
	Anchors map[string]bool
	// Links has the targets of links and images.
	Links  []Piece
	Blocks []Block
	Spans  []Span
}

// Piece is some text of a page.
type Piece struct {
	Text string
	// Section is the heading of level 2 that it is under.
	Section string
	// Place is "path:line".
	Place string
}

// Block is a block of code. One that is indented instead of fenced has no language.
type Block struct {
	Piece
	Language string
}

// Span is code within a line.
type Span struct {
	Piece
	// Term is set in the first column of a table, where things are defined.
	Term bool
}

// ReadAll reads the pages in the root of a repository and under its docs.
func ReadAll(root string) ([]*Page, error) {
	var pages []*Page
	for _, pattern := range []string{"*.md", "docs/*.md"} {
		names, _ := fs.Glob(os.DirFS(root), pattern)
		if len(names) == 0 {
			return nil, fmt.Errorf("%s has no %s", root, pattern)
		}
		for _, name := range names {
			page, err := Read(filepath.Join(root, name))
			if err != nil {
				return nil, err
			}
			pages = append(pages, page)
		}
	}
	return pages, nil
}

// Read reads one page.
func Read(path string) (*Page, error) {
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	page, section := &Page{Path: path, Anchors: map[string]bool{}}, ""
	piece := func(n ast.Node, text string) Piece {
		line := 1 + bytes.Count(source[:max(n.Pos(), 0)], []byte("\n"))
		return Piece{text, section, fmt.Sprintf("%s:%d", path, line)}
	}
	document := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	return page, ast.Walk(document, func(n ast.Node, entering bool) (ast.WalkStatus, error) {
		if !entering {
			return ast.WalkContinue, nil
		}
		switch n := n.(type) {
		case *ast.Heading:
			title := words(n, source)
			if page.addAnchor(title); n.Level == 2 {
				section = title
			}
		case *ast.Link:
			page.Links = append(page.Links, piece(n, string(n.Destination)))
		case *ast.Image:
			page.Links = append(page.Links, piece(n, string(n.Destination)))
		case *ast.FencedCodeBlock:
			page.Blocks = append(page.Blocks, Block{piece(n, string(n.Lines().Value(source))), string(n.Language(source))})
		case *ast.CodeBlock:
			page.Blocks = append(page.Blocks, Block{Piece: piece(n, string(n.Lines().Value(source)))})
		case *ast.CodeSpan:
			_, inCell := n.Parent().(*tables.TableCell)
			page.Spans = append(page.Spans, Span{piece(n, words(n, source)), inCell && n.Parent().PreviousSibling() == nil})
		case *ast.HTMLBlock, *ast.RawHTML:
			return ast.WalkStop, fmt.Errorf("%s: HTML could hide links and commands from the tests", piece(n, "").Place)
		}
		return ast.WalkContinue, nil
	})
}

// words returns a node's text without its markup.
func words(n ast.Node, source []byte) string {
	if t, ok := n.(*ast.Text); ok {
		return strings.ReplaceAll(string(t.Value(source)), "\n", " ")
	}
	var all strings.Builder
	for child := n.FirstChild(); child != nil; child = child.NextSibling() {
		all.WriteString(words(child, source))
	}
	return all.String()
}

func (p *Page) addAnchor(title string) {
	base := strings.Map(func(r rune) rune {
		switch {
		case r == ' ':
			return '-'
		case r == '-' || r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, title)
	anchor := base
	for i := 1; p.Anchors[anchor]; i++ {
		anchor = fmt.Sprintf("%s-%d", base, i)
	}
	p.Anchors[anchor] = true
}
