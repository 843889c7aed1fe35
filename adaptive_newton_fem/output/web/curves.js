// Curves whose marked points have pictures: a bifurcation diagram, or the course of a search.
// Each trace is Plotly's, with `ys` for each quantity in place of y, and card numbers as customdata.

async function addCurves(curves) {
  const chart = addChart(curves.title, (point) => [data.cards[point.customdata]]);
  const draw = (quantity) =>
    chart.draw(
      curves.traces.map(({ ys, ...trace }) => ({
        ...trace, y: ys[quantity], hoverinfo: trace.customdata ? "none" : "skip",
      })),
      {
        xaxis: axis(curves.across),
        yaxis: axis(curves.quantities[quantity]),
        height: curves.height,
        hoverdistance: 200,
        legend: { orientation: "h", y: 1, yanchor: "bottom" },
      });
  if (curves.quantities.length > 1) chart.controls.append(chooser("up", curves.quantities, 0, draw));
  await draw(0);
}
