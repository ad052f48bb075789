package input

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/record"
)

var pairs = Options{Schema: record.MustSchema("a:f32,b:f32")}

func TestRaw(t *testing.T) {
	run(t, []scenario{
		{name: "CARP", want: "200: 1, 2, 3; 1000: 4, 5", files: tree{
			"T.1000/eparticle.1000.0": floats(4), "T.1000/eparticle.1000.1.gz": gz(floats(5)), "T.1000/eparticle.1000.2": "",
			"T.200/eparticle.200.0": floats(1, 2), "T.200/eparticle.200.1": floats(3), "T.200/.DS_Store": "x",
		}},
		{name: "CARP gap", files: tree{"eparticle.1.0": floats(1), "eparticle.1.2": floats(2)}, want: "1: 1, 2", warning: "missing: 1"},
		{name: "CARP of two runs", files: tree{"a/eparticle.1.0": "", "b/eparticle.1.0": ""}, err: "rank 0 of step 1 is also in a/eparticle.1.0"},
		{name: "CARP with a schema", files: tree{"eparticle.1.0": floats(1, 2)}, o: pairs, err: "add --format raw"},
		{name: "forced", files: tree{"eparticle.1.0": floats(1, 2)}, o: Options{Format: "raw", Schema: pairs.Schema}, want: "1: 1 2"},
		{name: "ranks", files: tree{"rank10.bin": floats(3, 4), "rank2.bin": floats(1, 2)}, o: pairs, want: "0: 1 2, 3 4"},
		{name: "bare numbers", files: tree{"p.1": "", "p.2": ""}, o: pairs, want: "0:", warning: "writers of epoch 0"},
		{name: "epoch", files: tree{"a": floats(1, 2)}, o: Options{Schema: pairs.Schema, Epoch: new(int64(7))}, want: "7: 1 2"},
		{name: "epoch overruled", files: tree{"step_2": ""}, o: Options{Schema: pairs.Schema, Epoch: new(int64(7))}, want: "2:", warning: "--epoch does not apply"},
		{name: "records like text", files: tree{"a": strings.Repeat(floats(0.7), 8)}, o: pairs, want: "0: 0.7 0.7, 0.7 0.7, 0.7 0.7, 0.7 0.7"},
		{name: "text for records", files: tree{"a": "Thirty-two bytes\nof plain prose\n"}, o: pairs, err: "the file is text"},
		{name: "bools", files: tree{"a": "\xff\x00"}, o: Options{Schema: record.MustSchema("b:bool")}, want: "0: true, false"},
		{name: "cut", files: tree{"step_1": floats(1, 2), "step_2": floats(1, 2, 3)}, o: pairs, want: "1: 1 2", err: "step_2: step 2: 12 bytes are not a whole number of 8-byte records"},
		{name: "cut, then compressed", files: tree{"a": gz(floats(1, 2, 3))}, o: pairs, err: "12 bytes are not"},
		{name: "checksum", files: tree{"a": flip(gz(floats(1, 2)), -6)}, o: pairs, err: "checksum"},
		{name: "zstd", files: tree{"a": "\x28\xb5\x2f\xfd1234"}, o: pairs, err: "the zstd stream is"},
		{name: "strings", files: tree{"a": ""}, o: Options{Schema: record.MustSchema("s:string")}, err: "neither strings nor nulls"},
		{name: "no schema", files: tree{"a": ""}, o: Options{Format: "raw"}, err: "needs --schema"},
	})
}

func TestRecordsThatBeginLikeGzip(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for i := range 400 {
		data := make([]byte, []int{4, 16, 4000, 700_000}[min(i/133, 3)])
		_, _ = random.Read(data)
		copy(data, []byte{0x1f, 0x8b, 8, byte(i % 2 * i % 32)})
		r := load(t, Options{}, tree{"eparticle.0.0": string(data)}.write(t))
		if r.err != nil || string(r.rows[0].Data) != string(data) || !strings.Contains(r.warnings(), "begins like gzip") {
			t.Fatalf("case %d was not read as it is: %v", i, r.err)
		}
	}
}

func TestVPIC(t *testing.T) {
	const p7, p8 = " -1 0 1 7 2 3 4 5", " -1 0 1 8 2 3 4 5"
	r0, r1, later := vpic(5, 0, 2, 1, 7), vpic(5, 1, 2, 1, 8), vpic(9, 0, 2, 1, 7)
	const step5 = "5:" + p7 + "," + p8
	run(t, []scenario{
		{name: "content over name", files: tree{"eparticle.0.0": r0, "eparticle.0.1": gz(r1)}, want: step5},
		{name: "no particles", files: tree{"a": vpic(5, 0, 1, 1)}, want: "5:"},
		{name: "one rank", files: tree{"a": r0, "b": later}, want: "5:" + p7 + "; 9:" + p7, warning: "1 of 2 ranks; missing: 1"},
		{name: "lost rank", files: tree{"a": r0, "b": r1, "c": later}, want: step5, err: "step 9 has no file for rank 1 of 2"},
		{name: "empty last file", files: tree{"eparticle.5.0": r0, "eparticle.5.1": r1, "eparticle.9.0": later, "eparticle.9.1": ""}, want: step5, err: "eparticle.9.1: header: the file is cut off"},
		{name: "repeated rank", files: tree{"a": r0, "b": r0}, err: "b: rank 0 of step 5 is also in a"},
		{name: "species", files: tree{"a": r0, "b": vpic(5, 0, 2, 0)}, err: "species 0, but a holds species 1"},
		{name: "species by step", files: tree{"a": r0, "b": r1, "c": vpic(9, 0, 1, 0)}, want: step5, err: "species"},
		{name: "two runs", files: tree{"a": r0, "b": vpic(5, 1, 4, 1)}, err: "a run of 4 ranks"},
		{name: "trailing", files: tree{"a": r0 + "x"}, err: "more bytes follow the 1 particles"},
		{name: "trailing, compressed", files: tree{"a": gz(r0 + r0[115:])}, err: "more bytes follow"},
		{name: "cut, then compressed", files: tree{"a": gz(r0[:115])}, err: "cut off after 0 of 1"},
		{name: "sizes", files: tree{"eparticle.5.0": flip(r0, 1)}, err: "constants"},
		{name: "constants", files: tree{"a": flip(r0, 9)}, err: "constants"},
		{name: "version", files: tree{"a": flip(r0, 23)}, err: "version 64"},
		{name: "dump type", files: tree{"a": flip(r0, 27)}, err: "dump type 67"},
		{name: "record size", files: tree{"a": flip(r0, 103)}, err: "96 bytes"},
	})
}
