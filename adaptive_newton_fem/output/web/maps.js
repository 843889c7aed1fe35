// Basin maps, from what page_maps.py packs. Of a grid, one plane at a time is drawn.

const PANEL_PIXELS = 450;

async function addMaps(maps) {
  const integrals = await unpacked(maps.integrals);
  function solutionCard(index) {
    const facts = [["integral", shownNumber(integrals[index])], ["picture", "none, as it is rare"]];
    return data.cards[maps.cards[index]] ?? { name: maps.solutions[index], facts };
  }
  for (const view of maps.views) await addMap(view, maps, solutionCard);
}

async function addMap(view, maps, solutionCard) {
  const sweeps = view.sweeps;
  for (const sweep of sweeps) {
    for (const name in sweep.records) sweep[name] = await unpacked(sweep.records[name]);
  }
  const places = await (view.axes ? gridPlaces : listPlaces)(view);
  const code = (sweep, i) =>
    sweep.solution[i] < 0 ? maps.other + sweep.status[i] : Math.min(sweep.solution[i], maps.other);

  const chart = addChart(view.title, (point) => {
    const sweep = sweeps[point.curveNumber], i = places.record(point), index = sweep.solution[i];
    const values = places.parameters(i);
    const facts = [
      ...view.names.map((name, column) => [name, shownNumber(values[column])]),
      ["rule", sweep.title],
      ["outcome", index < 0 ? maps.titles[code(sweep, i)] : "converged"],
      ["iterations", String(sweep.iterations[i])],
    ];
    if (sweep.leftBasin) facts.push(["left the flow's basin", sweep.leftBasin[i] ? "yes" : "no"]);
    const guess = { name: `Guess ${places.guess(i)}`, facts };
    return index < 0 ? [guess] : [guess, solutionCard(index)];
  });
  if (view.note) chart.section.append(element("p", { className: "note" }, view.note));

  const count = maps.colours.length;
  const colorscale = maps.colours.flatMap((colour, i) => [[i / count, colour], [(i + 1) / count, colour]]);
  async function draw() {
    const seen = new Set(), columns = sweeps.length === 4 ? 2 : Math.min(sweeps.length, 3);
    const rows = Math.ceil(sweeps.length / columns);
    const layout = {
      grid: { rows, columns, pattern: "independent", xgap: 0.18, ygap: 0.25 },
      height: rows * PANEL_PIXELS,
      showlegend: false,
      annotations: [],
      uirevision: places.titles(sweeps[0]).join(), // the zoom outlasts a move to the next plane
    };
    const traces = sweeps.map((sweep, index) => {
      const n = index ? index + 1 : "", [across, up] = places.titles(sweep);
      layout[`xaxis${n}`] = axis(across, { matches: n ? "x" : undefined, type: view.scale });
      layout[`yaxis${n}`] = axis(up, { matches: n ? "y" : undefined });
      layout.annotations.push({
        text: chartText(sweep.title), showarrow: false, yanchor: "bottom",
        x: 0.5, xref: `x${n} domain`, y: 1, yref: `y${n} domain`,
      });
      const seenCode = (i) => (seen.add(code(sweep, i)), code(sweep, i));
      const trace = places.trace(sweep, seenCode, colorscale, [-0.5, count - 0.5]);
      return { ...trace, xaxis: `x${n}`, yaxis: `y${n}`, hoverinfo: "none" };
    });
    chart.section.querySelector(".plot").style.maxWidth = `${1.3 * columns * PANEL_PIXELS}px`;
    chart.legend.replaceChildren(...[...seen].sort((a, b) => a - b).map((i) =>
      element("span", {}, swatch(maps.colours[i]), maps.titles[i])));
    await chart.draw(traces, layout);
  }
  places.addControls?.(chart.controls, draw);
  await draw();
}

// Guesses on a grid. The records are in the grid's order, with the last axis varying fastest.
async function gridPlaces(view) {
  const axes = await Promise.all(view.axes.map(unpacked));
  const strides = axes.map((_, a) => axes.slice(a + 1).reduce((n, values) => n * values.length, 1));
  const rising = axes.map((values) => [...values.keys()].sort((i, j) => values[i] - values[j]));
  const varied = [...axes.keys()].filter((a) => axes[a].length > 1);
  const held = axes.map((values) => values.length >> 1), plane = [...view.plane];

  function record(column, row) {
    const at = [...held];
    [at[plane[0]], at[plane[1]]] = [column, row];
    return at.reduce((sum, place, a) => sum + strides[a] * rising[a][place], 0);
  }

  function slider(a, draw) {
    const value = () => shownNumber(axes[a][rising[a][held[a]]]);
    const output = element("output", {}, value());
    const input = element("input", { type: "range", max: axes[a].length - 1, value: held[a] });
    input.oninput = () => {
      held[a] = Number(input.value);
      output.value = value();
      draw();
    };
    return element("label", {}, view.titles[a], input, output);
  }

  function addControls(controls, draw) {
    if (varied.length === 2) return;
    const side = (label, own) =>
      chooser(label, varied.map((a) => view.titles[a]), varied.indexOf(plane[own]), (chosen) => {
        if (varied[chosen] === plane[1 - own]) plane[1 - own] = plane[own];
        plane[own] = varied[chosen];
        addControls(controls, draw);
        draw();
      });
    const sliders = varied.filter((a) => !plane.includes(a)).map((a) => slider(a, draw));
    controls.replaceChildren(side("horizontal axis", 0), side("vertical axis", 1), ...sliders);
  }

  return {
    addControls,
    record: (point) => record(point.pointNumber[1], point.pointNumber[0]),
    guess: (i) => i,
    parameters: (i) => axes.map((values, a) => values[Math.floor(i / strides[a]) % values.length]),
    titles: () => plane.map((a) => view.titles[a]),
    trace(sweep, code, colorscale, [zmin, zmax]) {
      const [x, y] = plane.map((a) => rising[a].map((i) => axes[a][i]));
      const z = y.map((_, row) => x.map((_, column) => code(record(column, row))));
      return { type: "heatmap", x, y, z, colorscale, zmin, zmax, showscale: false };
    },
  };
}

// Guesses drawn as dots. The records are those of the guesses listed in the view.
async function listPlaces(view) {
  const [guesses, rows] = await Promise.all([view.guesses, view.rows].map(unpacked));
  const width = view.names.length, size = Math.min(Math.max(200 / Math.sqrt(guesses.length), 4), 10);
  return {
    record: (point) => point.pointNumber,
    guess: (i) => guesses[i],
    parameters: (i) => rows.subarray(i * width, (i + 1) * width),
    titles: (sweep) => sweep.axisTitles,
    trace(sweep, code, colorscale, [cmin, cmax]) {
      const marker = { color: [...guesses.keys()].map(code), colorscale, cmin, cmax, size };
      return { type: "scatter", mode: "markers", x: sweep.x, y: sweep.y, marker };
    },
  };
}
