package input

import (
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/sluicedb/sluice/internal/input/frame"
)

func npyFile(descr, fortran, shape, data string) string {
	header := fmt.Sprintf("{'descr': %s, 'fortran_order': %s, 'shape': %s, }  \n", descr, fortran, shape)
	return string(binary.LittleEndian.AppendUint16([]byte("\x93NUMPY\x01\x00"), uint16(len(header)))) + header + data
}

func TestNumPy(t *testing.T) {
	array := func(descr, shape, data string) tree { return tree{"a": npyFile(descr, "False", shape, data)} }
	six := floats(1, 2, 3, 4, 5, 6)
	const complexes = "[('x', '<f4'), ('z', '<c8')]"
	run(t, []scenario{
		{name: "vector", files: array("'<f4'", "(2L,)", floats(1, 2)), want: "0: 1, 2", schema: "c0:f32"},
		{name: "matrix", files: array("'<f4'", "(3, 2)", six), o: table(frame.Options{Names: []string{"x", "y"}}), want: "0: 1 2, 3 4, 5 6", schema: "x:f32,y:f32"},
		{name: "Fortran", files: tree{"a": npyFile("'<f4'", "True", "(3, 2)", six), "b": gz(npyFile("'<f4'", "True", "(2, 2)", six[:16]))}, want: "0: 1 4, 2 5, 3 6, 1 3, 2 4"},
		{name: "structured", files: array(`[('p', '>i2', (2,)), ('', '|V1'), ('n', [('\xb5', '<U2'), ('s', '|S2')]), ('b', '|b1'), ('h', '<f2')]`, "(1,)",
			"\xff\xfe\x01\x00"+"?"+"\xe9\x00\x00\x00\x00\x00\x00\x00"+"a\x00"+"\x02"+"\x01\x80"),
			want: "0: -2 256 é a true -5.9604645e-08", schema: "p[0]:i16,p[1]:i16,n.µ:string,n.s:string,b:bool,h:f32"},
		{name: "times", files: array("'<M8[s]'", "(2,)", "\x05\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80"), want: "0: 5, <nil>", warning: "in [s]"},
		{name: "complex left out", files: array(complexes, "(2,)", six), o: table(frame.Options{Exclude: []string{"z"}}), want: "0: 1, 4"},

		{name: "complex", files: array(complexes, "(2,)", six), err: `not z (dtype <c8); go on without them by --exclude "z"`},
		{name: "objects", files: array("'|O'", "(1,)", "pickle"), err: "pickled"},
		{name: "cube", files: array("'<f4'", "(1, 2, 3)", six), err: "reshape"},
		{name: "transposed", files: array("'<f4'", "(3, 5000)", ""), err: "transpose"},
		{name: "two arrays", files: array("'<f4'", "(5,)", six), err: "more bytes follow the 5 rows"},
	})
	for _, fortran := range []string{"True", "False"} {
		cuts(t, "a", npyFile("'<f4'", fortran, "(3, 2)", six), Options{}, mustFail(t))
	}
}
