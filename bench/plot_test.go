package bench_test

import (
	"flag"
	"image/color"
	"slices"
	"testing"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

var plotPath = flag.String("plot", "", "have BenchmarkGuard draw its times into this `file`, such as cost.svg")

// colors can be told apart with any colour vision. They are in the order of the engines.
var colors = []color.RGBA{{86, 180, 233, 255}, {0, 114, 178, 255}, {0, 158, 115, 255}, {230, 159, 0, 255}, {213, 94, 0, 255}, {204, 121, 167, 255}, {90, 90, 90, 255}}

func drawCosts(b *testing.B, seconds map[string][]float64) {
	b.Helper()
	plot.DefaultFont.Variant, plotter.DefaultFont.Variant = "Sans", "Sans"
	chart := plot.New()
	chart.X.Label.Text, chart.Y.Label.Text = "Rules in the policy", "Time for a decision"
	chart.X.Scale, chart.Y.Scale = plot.LogScale{}, plot.LogScale{}
	chart.X.Tick.Marker = plot.ConstantTicks{{Value: 20, Label: "20"}, {Value: 1000, Label: "1,000"}, {Value: 100_000, Label: "100,000"}}
	chart.Y.Tick.Marker = plot.ConstantTicks{
		{Value: 1e-8, Label: "10 ns"},
		{Value: 1e-7, Label: "100 ns"},
		{Value: 1e-6, Label: "1 µs"},
		{Value: 1e-5, Label: "10 µs"},
		{Value: 1e-4, Label: "100 µs"},
		{Value: 1e-3, Label: "1 ms"},
		{Value: 1e-2, Label: "10 ms"},
		{Value: 1e-1, Label: "100 ms"},
	}
	chart.Legend.Top, chart.Legend.Left, chart.Legend.XOffs = true, true, vg.Points(8)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 230}
	chart.Add(grid)
	for i, engine := range slices.Backward(engines) {
		times := seconds[engine.name]
		if len(times) != len(sizes) {
			b.Fatal("a plot needs every size")
		}
		points := make(plotter.XYs, len(sizes))
		for j, size := range sizes {
			points[j] = plotter.XY{X: float64(size), Y: times[j]}
		}
		line, dots := must(plotter.NewLine(points))(b), must(plotter.NewScatter(points))(b)
		line.Color, line.Width, dots.Color, dots.Shape = colors[i], vg.Points(2), colors[i], draw.CircleGlyph{}
		chart.Add(line, dots)
		chart.Legend.Add(engine.name, line)
	}
	chart.X.Min, chart.X.Max, chart.Y.Min, chart.Y.Max = 15, 200_000, 1e-8, 2e-1
	if err := chart.Save(7*vg.Inch, 4*vg.Inch, *plotPath); err != nil {
		b.Fatal(err)
	}
}
