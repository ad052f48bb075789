package dart

import (
	"slices"
	"testing"
)

// Tables on disk have these keys. Were one to change, their tags would no longer be found.
func TestKeysNeverChange(t *testing.T) {
	const stamp = 0x7374616d7078797a // "stampxyz"
	var got []string
	add := func(key []byte, _ bool) { got = append(got, string(key)) }
	for _, c := range []struct {
		record
		copies int
	}{
		{record{Tagged{"run", Tag{"deck", "blasé"}}, stamp, 1}, 3},
		{record{Tagged{"o", Tag{"n", "v"}}, stamp, 2}, 1},
		{record{Tagged{"o", Tag{"n", ""}}, stamp, 3}, 1},
	} {
		add(c.key(), false)
		eachTerm([]change{{record: c.record}}, c.copies, add)
	}
	add(markOf([]byte("term\xff"), stamp), false)
	want := []string{
		"\x46\xde\x80run\xffdeck\xffstampxyz\x01blas\xc3\xa9\xff",
		"\x38\x39\x00deck\xffblas\xc3\xa9\xffrun\xffstampxyz\xff",
		"\x6f\x39\x02deck\xffblas\xc3\xa9\xffrun\xffstampxyz\xff",
		"\xa6\x39\x04deck\xffblas\xc3\xa9\xffrun\xffstampxyz\xff",
		"\xe0\xbb\x01deck\xff\xa9\xc3salb\xffrun\xffstampxyz\xff",
		"\x17\xbb\x03deck\xff\xa9\xc3salb\xffrun\xffstampxyz\xff",
		"\x4e\xbb\x05deck\xff\xa9\xc3salb\xffrun\xffstampxyz\xff",
		"\xe1\xf5\x80o\xffn\xffstampxyz\x02v\xff",
		"\x24\xd3\x00n\xffv\xffo\xffstampxyz\xff",
		"\x41\x90\x01n\xffv\xffo\xffstampxyz\xff",
		"\xe1\xf5\x80o\xffn\xffstampxyz\x03\xff",
		"\x5d\x79\x00n\xff\xffo\xffstampxyz\xff",
		"\xb2\xce\x01n\xff\xffo\xffstampxyz\xff",
		"term\x00stampxyz",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}
