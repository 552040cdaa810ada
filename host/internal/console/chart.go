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

	step float64
	// height maps a value to its share of the plot's height.
	height func(value float64) float64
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

func newChart(title string, buckets []*cortexv1.AuditBucket, layout string, height func(float64) float64) *chart {
	c := &chart{Title: title, height: height, step: (plotRight - plotLeft) / float64(max(1, len(buckets)))}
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
	return tenths(plotBottom - c.height(value)*(plotBottom-plotTop))
}

func tenths(v float64) float64 { return math.Round(v*10) / 10 }

// decisionChart stacks allowed on denied, whose heights can then be compared.
func decisionChart(buckets []*cortexv1.AuditBucket, layout string) *chart {
	var most uint64
	for _, b := range buckets {
		most = max(most, b.GetAllowed()+b.GetDenied())
	}
	top := roundUp(float64(most))
	c := newChart("Allowed and denied over time", buckets, layout, func(n float64) float64 { return n / top })
	c.Empty = most == 0
	for _, level := range []float64{0, top / 2, top} {
		c.Levels = append(c.Levels, tick{c.y(level), count(uint64(level))})
	}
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

// latencyChart is logarithmic, or one slow minute would flatten all the rest.
func latencyChart(buckets []*cortexv1.AuditBucket, layout string) *chart {
	low, high, empty := 3.0, 5.0, true // as powers of ten, in nanoseconds
	power := func(ns float64) float64 { return math.Log10(max(1, ns)) }
	for _, b := range buckets {
		if l := b.GetLatency(); l.GetCount() > 0 {
			low, high, empty = min(low, math.Floor(power(float64(l.GetP50Ns())))), max(high, math.Ceil(power(float64(l.GetP95Ns())))), false
		}
	}
	c := newChart("Decision latency over time", buckets, layout, func(ns float64) float64 { return (power(ns) - low) / (high - low) })
	c.Empty = empty
	for p := int(low); p <= int(high); p++ {
		c.Levels = append(c.Levels, tick{c.y(math.Pow10(p)), latency(int64(math.Pow10(p)))})
	}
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
