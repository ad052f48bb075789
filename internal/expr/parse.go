package expr

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
)

const (
	maxText  = 64 << 10
	maxDepth = 64
)

type opcode uint8

const (
	opNumber opcode = iota
	opString
	opBool
	opName
	opSign    // unary + or -
	opCall    // an arithmetic operator or a function
	opCompare // one link of a chain
	opLogic   // and, or
	opNot
	opIsNull
)

// An instruction replaces its operands on a stack with its result.
type instruction struct {
	op     opcode
	text   string // the literal, name, operator or function
	pos    int
	quoted bool // opName: never a constant
	joins  bool // opCompare: the result of the earlier links lies under the operands
	keeps  bool // opCompare: the next link needs the right operand
}

// A parser keeps its first error and from then on sees only the end of the
// text, so the grammar below need not check for errors.
type parser struct {
	text  string
	tok   token
	depth int
	code  []instruction
	err   error
}

func newParser(text string) (*parser, error) {
	if len(text) > maxText {
		return nil, fault.Invalid.Errorf("expression %.60q... has %d bytes; the limit is %d", text, len(text), maxText)
	}
	for pos, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[pos:], string(r)) {
			return nil, errorfAt(text, pos, "the text is not UTF-8")
		}
	}
	p := &parser{text: text}
	p.next()
	return p, nil
}

// finish parses the rest of the text as one expression.
func (p *parser) finish() (*Expr, error) {
	p.or()
	if p.tok.kind != tokEnd {
		p.expected("an operator")
	}
	if p.err != nil {
		return nil, p.err
	}
	return &Expr{p.text, p.code}, nil
}

// next consumes a token and returns it.
func (p *parser) next() token {
	t := p.tok
	if p.err == nil {
		p.tok, p.err = scan(p.text, t.end)
	}
	return t
}

func (p *parser) at(symbols ...string) bool {
	return p.tok.kind == tokSymbol && slices.Contains(symbols, p.tok.text)
}

func (p *parser) fail(pos int, format string, args ...any) {
	if p.err == nil {
		p.tok, p.err = token{}, errorfAt(p.text, pos, format, args...)
	}
}

func (p *parser) expected(what string) {
	p.fail(p.tok.pos, "expected %s, found %s", what, p.tok.describe(p.text))
}

func (p *parser) expect(symbol string) {
	if !p.at(symbol) {
		p.expected(strconv.Quote(symbol))
	}
	p.next()
}

func (p *parser) emit(op opcode, t token) {
	p.code = append(p.code, instruction{op: op, text: t.text, pos: t.pos, quoted: t.kind == tokQuotedName})
}

// nested guards every cycle of the grammar.
func (p *parser) nested(rule func()) {
	if p.depth == maxDepth {
		p.fail(p.tok.pos, "nested more than %d deep", maxDepth)
		return
	}
	p.depth++
	rule()
	p.depth--
}

// binary parses a left-associative level of precedence.
func (p *parser) binary(op opcode, operand func(), symbols ...string) {
	operand()
	for p.at(symbols...) {
		t := p.next()
		operand()
		p.emit(op, t)
	}
}

func (p *parser) or()      { p.binary(opLogic, p.and, "or") }
func (p *parser) and()     { p.binary(opLogic, p.not, "and") }
func (p *parser) sum()     { p.binary(opCall, p.product, "+", "-") }
func (p *parser) product() { p.binary(opCall, p.signed, "*", "/", "%") }

func (p *parser) not() {
	if !p.at("not") {
		p.nullTest()
		return
	}
	t := p.next()
	p.nested(p.not)
	p.emit(opNot, t)
}

func (p *parser) nullTest() {
	p.comparison()
	if !p.at("is") {
		return
	}
	p.emit(opIsNull, p.next())
	if p.at("not") {
		p.emit(opNot, p.next())
	}
	p.expect("null")
}

func (p *parser) comparison() {
	more := func() bool { return p.at("==", "!=", "<", "<=", ">", ">=") }
	p.sum()
	for joins := false; more(); joins = true {
		t := p.next()
		p.sum()
		p.code = append(p.code, instruction{op: opCompare, text: t.text, pos: t.pos, joins: joins, keeps: more()})
	}
}

func (p *parser) signed() {
	if p.at("-", "+") {
		t := p.next()
		p.nested(p.signed)
		p.emit(opSign, t)
		return
	}
	p.operand()
	if p.at("^") {
		t := p.next()
		p.nested(p.signed)
		p.emit(opCall, t)
	}
}

func (p *parser) operand() {
	switch t := p.tok; {
	case t.kind == tokNumber:
		if _, err := strconv.ParseFloat(t.text, 64); err != nil {
			p.fail(t.pos, "%.60s is too large for a float64; infinity is written inf", t.text)
		}
		p.emit(opNumber, p.next())
	case t.kind == tokString:
		p.emit(opString, p.next())
	case t.kind == tokQuotedName:
		p.emit(opName, p.next())
	case t.kind == tokName:
		if p.next(); p.at("(") {
			p.call(t)
		} else {
			p.emit(opName, t)
		}
	case p.at("true", "false"):
		p.emit(opBool, p.next())
	case p.at("("):
		p.next()
		p.nested(p.or)
		p.expect(")")
	case p.at("null"):
		p.fail(t.pos, `null is not a value; write "x is null" or "x is not null"`)
	default:
		p.expected("a value")
	}
}

func (p *parser) call(name token) {
	name.text = strings.ToLower(name.text)
	f, ok := functions[name.text]
	if !ok {
		p.fail(name.pos, "no function %s; the functions are %s",
			name.describe(p.text), strings.Join(slices.Sorted(maps.Keys(functions)), ", "))
		return
	}
	args := 0
	for p.next(); args == 0 && !p.at(")") || p.at(","); {
		if args++; args > 1 {
			p.next()
		}
		p.nested(p.or)
		// Folding as the arguments come keeps the stack shallow.
		if args >= f.arity() {
			p.emit(opCall, name)
		}
	}
	p.expect(")")
	switch {
	case f.variadic && args < 2:
		p.fail(name.pos, "%s takes 2 or more arguments, not %d", name.text, args)
	case !f.variadic && args != f.arity():
		p.fail(name.pos, "%s takes %s, not %d", name.text, [...]string{1: "1 argument", 2: "2 arguments"}[f.arity()], args)
	}
}
