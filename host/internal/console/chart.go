package console

import (
	"fmt"
	"math"
	"strings"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// The plot's edges within the viewBox of the chart in parts.html.
const (
	plotLeft, plotRight = 56.0, 592.0
	plotTop, plotBottom = 10.0, 186.0
)

// chart is geometry for the template, which draws the SVG.
type chart struct {
	Title         string
	Levels, Times []tick
	Bars          []bar
	Lines         []line
	Empty         bool

	top, step float64
}

type tick struct {
	At    float64
	Label string
}

type bar struct {
	X, Y, Width, Height float64
	Class, Title        string
}

type line struct{ Class, Path string }

func newChart(title string, buckets []*cortexv1.AuditBucket, layout string, most float64, label func(float64) string) *chart {
	c := &chart{Title: title, Empty: most == 0, top: roundUp(most), step: (plotRight - plotLeft) / float64(max(1, len(buckets)))}
	for _, level := range []float64{0, c.top / 2, c.top} {
		c.Levels = append(c.Levels, tick{c.y(level), label(level)})
	}
	for i := 0; i < len(buckets); i += max(1, len(buckets)/6) {
		c.Times = append(c.Times, tick{c.x(float64(i)), buckets[i].GetStart().AsTime().Format(layout)})
	}
	return c
}

// roundUp returns a round number, no less than most, whose half is whole.
func roundUp(most float64) float64 {
	for scale := 1.0; ; scale *= 10 {
		for _, step := range []float64{2, 4, 6, 8, 10} {
			if most <= step*scale {
				return step * scale
			}
		}
	}
}

func (c *chart) x(bucket float64) float64 { return tenths(plotLeft + bucket*c.step) }

func (c *chart) y(value float64) float64 {
	return tenths(plotBottom - value/c.top*(plotBottom-plotTop))
}

func tenths(v float64) float64 { return math.Round(v*10) / 10 }

// decisionChart stacks allowed on denied, whose heights can then be compared.
func decisionChart(buckets []*cortexv1.AuditBucket, layout string) *chart {
	var most uint64
	for _, b := range buckets {
		most = max(most, b.GetAllowed()+b.GetDenied())
	}
	c := newChart("Allowed and denied over time", buckets, layout, float64(most), func(v float64) string { return count(uint64(v)) })
	for i, b := range buckets {
		title := fmt.Sprintf("%s: %s allowed, %s denied", when(b.GetStart()), count(b.GetAllowed()), count(b.GetDenied()))
		base := plotBottom
		stack := func(class string, n uint64) {
			if n > 0 {
				height := tenths(max(1.5, plotBottom-c.y(float64(n)))) // a lone denial must show
				base = tenths(base - height)
				c.Bars = append(c.Bars, bar{c.x(float64(i) + .1), base, tenths(c.step * .8), height, class, title})
			}
		}
		stack("denied", b.GetDenied())
		stack("allowed", b.GetAllowed())
	}
	return c
}

func latencyChart(buckets []*cortexv1.AuditBucket, layout string) *chart {
	var most int64
	for _, b := range buckets {
		most = max(most, b.GetLatency().GetP95Ns())
	}
	c := newChart("Decision latency over time", buckets, layout, float64(most), func(v float64) string { return latency(int64(v)) })
	c.trace("p95", buckets, (*cortexv1.AuditLatency).GetP95Ns)
	c.trace("p50", buckets, (*cortexv1.AuditLatency).GetP50Ns)
	return c
}

// trace leaves a gap where nothing was decided, and a dot for a lone bucket.
func (c *chart) trace(class string, buckets []*cortexv1.AuditBucket, value func(*cortexv1.AuditLatency) int64) {
	var path strings.Builder
	for i, b := range buckets {
		if b.GetLatency().GetCount() == 0 {
			continue
		}
		x, y := c.x(float64(i)+.5), c.y(float64(value(b.GetLatency())))
		if i == 0 || buckets[i-1].GetLatency().GetCount() == 0 {
			fmt.Fprintf(&path, "M%g %g", x, y)
		}
		fmt.Fprintf(&path, "L%g %g", x, y)
	}
	c.Lines = append(c.Lines, line{class, path.String()})
}
