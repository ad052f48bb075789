package input

import (
	"strings"
	"testing"
)

const (
	water    = " 2\n\nO 0 0.5 1\nH 1 1 -1\n"
	extended = "1\nLattice=\"4 0 0\" hot Properties=species:S:1:pos:R:3:f:R:2:ok:L:1:n:I:1 step=40 note=\"a \\\"b\\\"\"\nH 1 2 3 4 5 T -7\n"
)

func TestXYZ(t *testing.T) {
	const rows = " O 0 0.5 1, H 1 1 -1"
	remark := func(text string) string { return strings.Replace(water, "\n\n", "\n"+text+"\n", 1) }
	run(t, []scenario{
		{name: "frames count", files: tree{"a": water + water + "\n\n"}, want: "0:" + rows + "; 1:" + rows, schema: "species:string,x:f64,y:f64,z:f64"},
		{name: "from --epoch", files: tree{"a": water + "0\n\n"}, o: Options{Epoch: new(int64(7))}, want: "7:" + rows + "; 8:"},
		{name: "a file a step", files: tree{"frame_5.xyz": water, "frame_10.xyz": gz(water)}, want: "5:" + rows + "; 10:" + rows},
		{name: "LAMMPS", files: tree{"b": remark("Atoms. Timestep: 100"), "a": remark("Atoms. Timestep: 200")}, want: "100:" + rows + "; 200:" + rows},
		{name: "CP2K", files: tree{"a": remark(" i =       5, time =    2.500, E = -17.1")}, want: "5:" + rows, tags: "[{format xyz} {i 5} {time 2.500} {E -17.1} {source a}]"},
		{name: "a length of step", files: tree{"a": remark("so timestep=0.5")}, want: "0:" + rows, tags: "[{format xyz} {timestep 0.5} {comment so timestep=0.5} {source a}]"},
		{name: "Windows", files: tree{"a": "\ufeff" + strings.ReplaceAll(water, "\n", "\r\n")}, want: "0:" + rows},
		{name: "more columns", files: tree{"a": "1\nx\n8 1.5 2 3 0.5 core\n"}, want: "0: 8 1.5 2 3 0.5 core", schema: "species:string,x:f64,y:f64,z:f64,c4:f64,c5:string"},
		{name: "an index first", files: tree{"a": "1\nc\n1 8 0.1 0.2 0.3\n"}, want: "0: 1 8 0.1 0.2 0.3", warning: "--names says otherwise"},
		{name: "atoms numbered", files: tree{"a": water}, o: Options{RowNumber: "atom"}, want: "0: 0 O 0 0.5 1, 1 H 1 1 -1"},
		{name: "extended", files: tree{"a": extended}, want: "40: H 1 2 3 4 5 true -7", schema: "species:string,x:f64,y:f64,z:f64,f[1]:f64,f[2]:f64,ok:bool,n:i64",
			tags: `[{format xyz} {Lattice 4 0 0} {step 40} {note a "b"} {hot T} {source a}]`},

		{name: "two molecules", files: tree{"a": water, "b": water}, err: "ingest them one at a time"},
		{name: "two copies", files: tree{"a": extended, "b": extended}, err: "step 40 is also in a"},
		{name: "few atoms", files: tree{"a": "3" + water[2:] + water}, err: "line 5: the frame ends after 2 of 3 atoms"},
		{name: "many atoms", files: tree{"a": "1" + water[2:]}, err: "more atoms follow the 1"},
		{name: "cut", files: tree{"a": water + water[:14]}, want: "0:" + rows, err: "cut off after 1 of 2 atoms"},
		{name: "bad property", files: tree{"a": strings.Replace(extended, "n:I", "n:Q", 1)}, err: `the property "n:Q:1" needs a type`},
	})
}
