package cli

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// commas groups the digits of a count.
func commas(n int64) string {
	s := strconv.FormatInt(n, 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// counted gives "1 row" or "2,048 rows".
func counted[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return commas(int64(n)) + " " + noun
}

// few is how many values a message lists.
const few = 5

// firstFew gives "1, 2" or "1, 2, 3, 4, 5, ...".
func firstFew[T any](values []T) string {
	var words []string
	for _, v := range values[:min(len(values), few)] {
		words = append(words, fmt.Sprint(v))
	}
	if len(values) > few {
		words = append(words, "...")
	}
	return strings.Join(words, ", ")
}

func byteSize(n int64) string {
	if n < 1000 {
		return fmt.Sprintf("%d B", n)
	}
	v, units := float64(n)/1000, "kMGTPE"
	for ; v >= 999.95; v /= 1000 {
		units = units[1:]
	}
	return fmt.Sprintf("%.1f %cB", v, units[0])
}

func elapsed(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}

// printAligned prints lines whose cells are separated by tabs.
func (c *console) printAligned(lines []string) {
	w := tabwriter.NewWriter(c.out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, strings.Join(lines, "\n"))
	_ = w.Flush() // c.out keeps the error
}

func (c *console) printJSON(v any) error {
	e := json.NewEncoder(c.out)
	e.SetIndent("", "  ")
	e.SetEscapeHTML(false)
	return e.Encode(v)
}

// shellWord quotes text if a shell would not take it as it is.
func shellWord(text string) string {
	if regexp.MustCompile(`^[\w./:-]+$`).MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
