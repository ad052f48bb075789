package cli

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/client"
)

const (
	drawnBins = 16
	barWidth  = 40
)

// drawHistogram shows how an epoch's keys are spread.
func (con *console) drawHistogram(ctx context.Context, c *client.Client, e client.EpochInfo) error {
	if e.Min == "" {
		return nil
	}
	q, bins := client.Query{Dataset: e.Dataset, Epochs: client.At(e.Epoch)}, client.Bins{Count: drawnBins}
	h, _, err := c.Histogram(ctx, q, bins)
	// Equal bins would show a long tail as one bar.
	if bins.Log = err == nil && len(h.Counts) > 1 && e.Min.Float() >= 0 && 2*h.Counts[0] > e.Rows-e.KeylessRows; bins.Log {
		h, _, err = c.Histogram(ctx, q, bins)
	}
	if err != nil || len(h.Counts) == 0 {
		return err
	}
	kind := "equal"
	if bins.Log {
		kind = "logarithmic"
	}
	con.printf("\nrows by %s, in %s bins\n%s", e.Key, kind, histogramText(h))
	return nil
}

func histogramText(h client.Histogram) string {
	edges, counts := edgeLabels(h.Edges), h.Counts
	if h.Below > 0 {
		edges, counts = slices.Concat([]string{"-inf"}, edges), slices.Concat([]int64{h.Below}, counts)
	}
	if h.Above > 0 {
		edges, counts = append(edges, "inf"), slices.Concat(counts, []int64{h.Above})
	}
	most, width := slices.Max(counts), len(slices.MaxFunc(edges, func(a, b string) int { return len(a) - len(b) }))
	var text strings.Builder
	for i, n := range counts {
		line := fmt.Sprintf("%*s .. %-*s  %*s  %s", width, edges[i], width, edges[i+1], len(commas(most)), commas(n), bar(n, most))
		text.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return text.String()
}

// edgeLabels uses as few digits as tell the edges apart.
func edgeLabels(edges []float64) (labels []string) {
	for digits := 3; digits <= 17; digits++ {
		labels = labels[:0]
		for _, edge := range edges {
			rounded, _ := strconv.ParseFloat(strconv.FormatFloat(edge, 'g', digits, 64), 64)
			labels = append(labels, fmt.Sprint(rounded))
		}
		if len(slices.Compact(slices.Clone(labels))) == len(slices.Compact(slices.Clone(edges))) {
			break
		}
	}
	return labels
}

// bar rounds up to an eighth of a character, so that no row goes unseen.
func bar(n, most int64) string {
	eighths := int(math.Ceil(8 * barWidth * (float64(n) / float64(max(most, 1)))))
	return strings.Repeat("█", eighths/8) + []string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}
