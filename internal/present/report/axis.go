package report

import (
	"fmt"
	"math"
	"strconv"
)

// axis maps values to percentages of a plot's width or height.
type axis struct {
	Title    string
	Ticks    []tick
	scale    func(float64) float64
	from, to float64 // After scaling.
}

type tick struct {
	At    float64
	Label string
}

func (a *axis) at(value float64) float64 {
	if a.from == a.to {
		return 50
	}
	return math.Round(1e4*(a.scale(value)-a.from)/(a.to-a.from)) / 100
}

// tick labels a value, unless it lies within the given percentage of the label before it.
func (a *axis) tick(value float64, label string, room float64) {
	if at := a.at(value); len(a.Ticks) == 0 || math.Abs(at-a.Ticks[len(a.Ticks)-1].At) >= room {
		a.Ticks = append(a.Ticks, tick{at, label})
	}
}

// linearAxis runs from a round number at or above most, at the top, to 0.
func linearAxis(title string, most float64) *axis {
	step := math.Pow(10, math.Floor(math.Log10(max(most, 5)/5)))
	for _, factor := range []float64{2, 2.5, 2} {
		if most/step > 6 {
			step *= factor
		}
	}
	steps := math.Ceil(most / step)
	a := &axis{Title: title, scale: func(x float64) float64 { return x }, from: steps * step}
	for i := range int(steps) + 1 {
		a.tick(float64(i)*step, compact(float64(i)*step), 0)
	}
	return a
}

// gapAxis is logarithmic above a tenth of a percent and linear below, so that it shows both 0 and tenfold gaps.
func gapAxis(least, most float64) *axis {
	const knee = 0.001
	scale := func(gap float64) float64 { return math.Asinh(gap / knee) }
	a := &axis{Title: "Gap to the bound", scale: scale, from: scale(max(1.3*most, 10*knee)), to: scale(min(least, 0))}
	a.tick(0, "0%", 0)
	for percent := 1.0; percent <= 1e3*max(1.3*most, 10*knee); percent *= 10 {
		a.tick(percent/1e3, compact(percent/10)+"%", 8)
	}
	return a
}

// compact prints a number in a few characters: 250k, 1.5M.
func compact(x float64) string {
	suffixes := []string{"", "k", "M", "G", "T", "P", "E"}
	for x >= 1e4 || x >= 1e3 && suffixes[0] != "" {
		x, suffixes = x/1e3, suffixes[1:]
	}
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.4g", x), 64)
	return fmt.Sprint(rounded, suffixes[0])
}
