package input

import (
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

const (
	stepWords   = `step|timestep|epoch`
	looserWords = `dump|snap|snapshot|frame|cycle|iter|iteration`
	writerWords = `rank|part|proc|shard|chunk|piece|writer|worker|node|task|thread`
	number      = `(\d{1,18})`
	extensions  = `(?:\.[a-z][a-z0-9]*)*$`
)

// All but carpPattern are matched against lower-case names.
var (
	stepName    = regexp.MustCompile(`(?:^|[._-])(?:` + stepWords + `)[._=-]?` + number + `(?:$|[._-])`)
	looserName  = regexp.MustCompile(`(?:^|[._-])(?:` + looserWords + `)[._=-]?` + number + `(?:$|[._-])`)
	stepRank    = regexp.MustCompile(`[a-z][^.]*\.` + number + `\.\d+` + extensions)
	stepDir     = regexp.MustCompile(`^(?:t\.|(?:` + stepWords + `|` + looserWords + `)[._=-]?)` + number + `$`)
	writerName  = regexp.MustCompile(`(?:^|[._-])(?:` + writerWords + `)[._=-]?\d+`)
	carpPattern = regexp.MustCompile(`^eparticle\.` + number + `\.(\d{1,9})$`)
)

// pathStep is the step that a path states, or noStep. A bare number is not
// enough: it is as likely to be a rank.
func pathStep(path string) int64 {
	path = strings.ToLower(absolute(path))
	name, dir := filepath.Base(path), filepath.Base(filepath.Dir(path))
	for _, m := range [][]string{
		stepName.FindStringSubmatch(name),
		stepRank.FindStringSubmatch(writerName.ReplaceAllString(name, "")),
		stepDir.FindStringSubmatch(dir),
		looserName.FindStringSubmatch(name),
	} {
		if m != nil {
			step, _ := strconv.ParseInt(m[1], 10, 64) // 18 digits fit
			return step
		}
	}
	return noStep
}

// loneNumber is the only number in a file's name, or noStep.
func loneNumber(path string) int64 {
	numbers := strings.FieldsFunc(uncompressed(filepath.Base(path)), func(r rune) bool { return r < '0' || r > '9' })
	if step, err := strconv.ParseInt(strings.Join(numbers, " "), 10, 64); err == nil {
		return step
	}
	return noStep
}

// unexplainedNumber reports whether a name has a number that is not plainly a rank.
func unexplainedNumber(path string) bool {
	name := strings.ToLower(uncompressed(filepath.Base(path)))
	return strings.ContainsAny(name, "0123456789") && !writerName.MatchString(name)
}

// carpName reads eparticle.STEP.RANK.
func carpName(path string) (step int64, rank int, ok bool) {
	m := carpPattern.FindStringSubmatch(uncompressed(filepath.Base(path)))
	if m == nil {
		return noStep, noRank, false
	}
	step, _ = strconv.ParseInt(m[1], 10, 64)
	rank, _ = strconv.Atoi(m[2])
	return step, rank, true
}
