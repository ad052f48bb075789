package xyz

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// A key and perhaps its value, either of which may be quoted. A value may also be an array.
var pair = regexp.MustCompile(`("(?:[^"\\]|\\.)*"|[^\s=,]+)(?:\s*=\s*("(?:[^"\\]|\\.)*"|'[^']*'|\{[^}]*\}|\[(?:[^\[\]]|\[[^\]]*\])*\]|\S+))?`)

// parseComment returns the value of Properties, if any, and the rest as tags. A
// word by itself is a flag in the extended format, and otherwise part of a remark.
func parseComment(line string) (properties string, tags []frame.Tag) {
	var flags []frame.Tag
	for _, m := range pair.FindAllStringSubmatch(line, -1) {
		switch tag := (frame.Tag{Name: unquote(m[1]), Value: unquote(strings.TrimSuffix(m[2], ","))}); {
		case m[2] == "":
			flags = append(flags, frame.Tag{Name: tag.Name, Value: "T"})
		case strings.EqualFold(tag.Name, "Properties"):
			properties = tag.Value
		default:
			tags = append(tags, tag)
		}
	}
	if properties == "" && flags != nil {
		return "", append(tags, frame.Tag{Name: "comment", Value: line})
	}
	return properties, append(tags, flags...)
}

func unquote(text string) string {
	if n := len(text); n >= 2 && text[0] == text[n-1] && (text[0] == '"' || text[0] == '\'') {
		return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(text[1 : n-1])
	}
	return text
}

var propertyTypes = map[string]record.Type{"S": record.String, "R": record.Float64, "I": record.Int64, "L": record.Bool}

// parseProperties reads NAME:TYPE:COUNT triples. The position becomes x, y and z,
// and the parts of other vectors are numbered from 1, as in LAMMPS.
func parseProperties(text string) (cols []record.Column, err error) {
	for parts := strings.Split(text, ":"); len(parts) > 0; parts = parts[3:] {
		if len(parts) < 3 {
			return nil, fmt.Errorf("the Properties, %.80q, are not NAME:TYPE:COUNT triples", text)
		}
		name, t := parts[0], propertyTypes[strings.ToUpper(parts[1])]
		n, _ := strconv.Atoi(parts[2])
		if t == 0 || n < 1 || n > record.MaxColumns-len(cols) {
			return nil, fmt.Errorf("the property %.80q needs a type, S, R, I or L, and a count; there may be %d columns", strings.Join(parts[:3], ":"), record.MaxColumns)
		}
		for i := range n {
			c := record.Column{Name: name, Type: t}
			if name == "pos" && n == 3 {
				c.Name = "xyz"[i : i+1]
			} else if n > 1 {
				c.Name = fmt.Sprintf("%s[%d]", name, i+1)
			}
			cols = append(cols, c)
		}
	}
	return cols, nil
}
