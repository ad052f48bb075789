package lammps

import (
	"bytes"
	"io"
	"strings"

	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/input/text"
	"github.com/sluicedb/sluice/internal/textfile"
)

// A frame of the yaml style is a document of its own, with a row on each line:
//
//	---
//	creator: LAMMPS
//	timestep: 0
//	natoms: 2
//	box:
//	  - [ 0, 4 ]
//	keywords: [ id, type, x,  ]
//	data:
//	  - [ 1 , 1 , 0.5,  ]
//	...
type yamlReader struct{ dump }

// MatchYAML recognises the yaml style.
func MatchYAML(head []byte) bool {
	words := strings.Fields(strings.TrimPrefix(string(head), textfile.ByteOrderMark))
	return len(words) >= 3 && strings.Join(words[:3], " ") == "--- creator: LAMMPS"
}

// OpenYAML reads what MatchYAML recognises.
func OpenYAML(f *frame.File) frame.Reader { return &yamlReader{newDump(f)} }

func isDocumentMark(line []byte) bool {
	line = bytes.TrimSpace(line)
	return string(line) == "---" || string(line) == "..."
}

// flatten turns the punctuation of lists into spaces.
func flatten(lines []byte) {
	for i, c := range lines {
		if c == ',' || c == '-' && i+2 < len(lines) && lines[i+1] == ' ' && lines[i+2] == '[' || c == '[' || c == ']' {
			lines[i] = ' '
		}
	}
}

func (r *yamlReader) Next() (frame.Frame, error) {
	// The end of the last document is not waited for along with its rows.
	if line, err := r.lines.Peek(); err == nil && string(bytes.TrimSpace(line)) == "..." {
		r.lines.Consume()
	}
	if r.begin(isDocumentMark) != nil {
		return frame.Frame{}, io.EOF
	}
	r.rows.Rewrite = flatten
	err := r.header()
	return r.frame, err
}

func (r *yamlReader) header() error {
	var names []string
	for section := ""; ; r.lines.Consume() {
		line, err := r.headerLine(false)
		if err != nil {
			return err
		}
		key, value, isKey := strings.Cut(strings.TrimSpace(string(line)), ":")
		if isKey && line[0] != ' ' {
			section = key
		} else if isDocumentMark(line) && section != "" {
			return r.errorf("the frame is cut off in its header")
		} else {
			value = strings.TrimPrefix(key, "-")
		}
		value = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(value), "["), "]")
		words := strings.Fields(strings.NewReplacer(",", " ", "'", " ").Replace(value))
		n, isCount := text.Count([]byte(value))
		switch {
		case (section == "timestep" || section == "natoms") && !isCount:
			return r.errorf("expected a whole number, found %.40q", line)
		case section == "timestep":
			r.frame.Step = n
		case section == "natoms":
			r.rows.Count = n
		case section == "time", section == "units", section == "box", section == "boundary":
			r.tag(section, words...)
		case section == "keywords":
			names = words
		case section == "data" && (r.frame.Step == frame.NoStep || r.rows.Count < 0 || len(names) == 0):
			return r.errorf("data comes before timestep, natoms and keywords")
		case section == "data":
			return r.endHeader(names)
		}
	}
}

func (r *yamlReader) Read(out *frame.Sink) (bool, error) {
	if err := r.watched(out, r.rows.Read); err != nil {
		return true, err
	}
	if !r.file.Live || r.lines.Ready() {
		if line, err := r.lines.Peek(); err == nil && bytes.Contains(line, []byte("- [")) {
			return true, r.errorf("more atoms follow the %d that the header lists", r.rows.Count)
		}
	}
	return r.rows.LookPast()
}
