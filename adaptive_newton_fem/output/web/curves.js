// Curves whose marked points have pictures: a bifurcation diagram, or the course of a search.
// Each trace is Plotly's, with `ys` for each quantity in place of y, and card numbers as customdata.

const MARK_RADIUS = 5; // pixels

async function addCurves(curves) {
  let quantity = 0;

  // Points crowd round a special one, and Plotly would choose one that its mark hides.
  function card(point) {
    let [shown, nearest] = [point.customdata, MARK_RADIUS];
    const gap = (axis, one, other) => axis.d2p(one) - axis.d2p(other);
    for (const { x, ys, customdata } of curves.traces.filter((trace) => trace.mode === "markers")) {
      customdata.forEach((mark, i) => {
        const up = gap(point.yaxis, point.y, ys[quantity][i]);
        const distance = Math.hypot(gap(point.xaxis, point.x, x[i]), up);
        if (distance < nearest) [shown, nearest] = [mark, distance];
      });
    }
    return data.cards[shown];
  }

  const chart = addChart(curves.title, (point) => [card(point)]);
  function draw(chosen) {
    quantity = chosen;
    const traces = curves.traces.map(({ ys, ...trace }) => ({
      ...trace, y: ys[quantity], hoverinfo: trace.customdata ? "none" : "skip",
    }));
    return chart.draw(traces, {
      xaxis: axis(curves.across),
      yaxis: axis(curves.quantities[quantity]),
      height: curves.height,
      hoverdistance: 200,
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
    });
  }
  if (curves.quantities.length > 1) chart.controls.append(chooser("vertical axis", curves.quantities, 0, draw));
  await draw(0);
}
