package dart

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sluicedb/sluice/internal/fault"
)

// Limits in bytes. A key of a table holds all three.
const (
	MaxObject = 1024
	MaxName   = 256
	MaxValue  = 2048
	// maxWrite bounds the tags that one call gives one object, which must fit in one
	// batch together with those that they replace.
	maxWrite    = 2 << 20
	tagOverhead = 32
)

// Tag is a label.
type Tag struct{ Name, Value string }

// Tagged is a tag on an object.
type Tagged struct {
	Object string
	Tag
}

// Size is what a tag counts toward the limits on batches.
func (t Tagged) Size() int { return len(t.Object) + len(t.Name) + len(t.Value) + tagOverhead }

// EpochObject is the object under which an epoch is tagged. A dataset's is its name.
func EpochObject(dataset string, epoch int64) string {
	return fmt.Sprintf("%s/epoch=%d", dataset, epoch)
}

func checkText(what, text string, least, most int) error {
	switch {
	case len(text) < least:
		return fault.Invalid.Errorf("the %s is empty", what)
	case len(text) > most:
		return fault.Invalid.Errorf("the %s %.40q has %d bytes; the limit is %d", what, text, len(text), most)
	case !utf8.ValidString(text):
		return fault.Invalid.Errorf("the %s %.40q is not UTF-8; convert it, with iconv for example", what, text)
	}
	return nil
}

// CheckObject refuses a name that is too long, or could not be printed as one line.
func CheckObject(object string) error {
	err := checkText("object", object, 1, MaxObject)
	if err == nil && strings.ContainsFunc(object, unicode.IsControl) {
		return fault.Invalid.Errorf("the object %.40q has a control character", object)
	}
	return err
}

// Check refuses a tag that cannot be stored.
func (t Tag) Check() error {
	if err := checkText("tag name", t.Name, 1, MaxName); err != nil {
		return err
	} else if strings.TrimSpace(t.Name) != t.Name {
		return fault.Invalid.Errorf("the tag name %.40q begins or ends with a space; write NAME=VALUE without any around the =", t.Name)
	}
	return checkText("tag value", t.Value, 0, MaxValue)
}

// Check refuses a tag that cannot be stored.
func (t Tagged) Check() error { return cmp.Or(CheckObject(t.Object), t.Tag.Check()) }

// Compare orders tags by name, then value.
func (t Tag) Compare(u Tag) int {
	return cmp.Or(strings.Compare(t.Name, u.Name), strings.Compare(t.Value, u.Value))
}

// unescape resolves the backslashes that lead up to * or =: each pair is one
// backslash, and an odd one makes the character plain. All others stand for
// themselves, as paths and LaTeX want. It also lists where * and = were not made plain.
func unescape(text string) (plain string, special []int) {
	out, run := make([]byte, 0, len(text)), 0
	for _, c := range []byte(text) {
		if c == '*' || c == '=' {
			if out = out[:len(out)-(run+1)/2]; run%2 == 0 {
				special = append(special, len(out))
			}
		}
		if out, run = append(out, c), run+1; c != '\\' {
			run = 0
		}
	}
	return string(out), special
}

// escape undoes unescape, making plain the characters in special. A * or = is taken to follow if open is set.
func escape(text, special string, open bool) string {
	out, run := make([]byte, 0, len(text)), 0
	for _, c := range []byte(text) {
		if c == '*' || c == '=' {
			out = append(out, strings.Repeat(`\`, run+strings.Count(special, string(c)))...)
		}
		if out, run = append(out, c), run+1; c != '\\' {
			run = 0
		}
	}
	if open {
		out = append(out, strings.Repeat(`\`, run)...)
	}
	return string(out)
}

// Split reads NAME or NAME=VALUE, unchecked, and reports which it was.
func Split(text string) (t Tag, hasValue bool) {
	plain, special := unescape(text)
	for _, at := range special {
		if plain[at] == '=' {
			return Tag{plain[:at], plain[at+1:]}, true
		}
	}
	return Tag{Name: plain}, false
}

// ParseTag reads NAME=VALUE, in which a * is plain whether escaped or not.
func ParseTag(text string) (Tag, error) {
	t, hasValue := Split(text)
	if !hasValue {
		return Tag{}, fault.Invalid.Errorf("%.40q is not a tag, which is NAME=VALUE", text)
	}
	return t, t.Check()
}

// String returns text that ParseTag reads as this tag, and ParsePattern as an exact search for it.
func (t Tag) String() string { return escape(t.Name, "*=", true) + "=" + escape(t.Value, "*", false) }
