// What all charts share. Users' names enter the page as text nodes only.
"use strict";

// cards: [{name, facts: [[heading, text]], colour, picture}]; key: the picture of their colours.
const data = JSON.parse(document.getElementById("data").textContent);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child != null));
  return made;
}

function swatch(colour) {
  return colour ? element("span", { className: "swatch", style: `background: ${colour}` }) : null;
}

function shownNumber(value) {
  return String(Number(value.toPrecision(6))).replaceAll("-", "−");
}

// Plotly reads its own markup in titles.
function chartText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

async function unpacked(packed) {
  const text = atob(packed.whole ?? packed.real);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new (packed.whole ? Int32Array : Float64Array)(await new Response(stream).arrayBuffer());
}

function chooser(label, options, chosen, change) {
  const select = element("select", {}, ...options.map((text) => element("option", {}, text)));
  select.selectedIndex = chosen;
  select.onchange = () => change(select.selectedIndex);
  return element("label", {}, label, select);
}

// The side panel. It shows a list of blocks, each shaped like a card.
const inspector = {
  show(blocks, hold) {
    const held = document.getElementById("held");
    if (!held.hidden && !hold) return;
    held.hidden = !hold;
    const row = (cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
    const shown = (block) =>
      element("section", {},
        element("h3", {}, swatch(block.colour), block.name),
        block.picture && element("img", { src: block.picture, alt: block.name }),
        block.picture && data.key && element("img", { src: data.key, alt: "Colour scale" }),
        element("table", {}, ...block.facts.map(row)));
    document.getElementById("details").replaceChildren(...blocks.map(shown));
    document.querySelectorAll("#gallery figure").forEach((figure, index) =>
      figure.classList.toggle("shown", blocks.includes(data.cards[index])));
  },
  release() {
    document.getElementById("held").hidden = true;
  },
};

// A titled chart with controls above it. `describe` gives the blocks for a point of Plotly's.
function addChart(title, describe) {
  const [controls, plot, legend] = ["controls", "plot", "legend"].map((className) =>
    element("div", { className }));
  const section = element("section", {}, element("h2", {}, title), controls, plot, legend);
  document.getElementById("charts").append(section);
  const config = {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  let listens = false;
  async function draw(traces, layout) {
    const common = { hovermode: "closest", margin: { l: 65, r: 15, t: 40, b: 50 } };
    await Plotly.react(plot, traces, { ...common, ...layout }, config);
    if (listens) return;
    listens = true;
    plot.on("plotly_hover", (event) => inspector.show(describe(event.points[0]), false));
    plot.on("plotly_click", (event) => inspector.show(describe(event.points[0]), true));
  }
  return { section, controls, legend, draw };
}

function axis(title, more) {
  const look = { zeroline: false, showline: true, mirror: true, ticks: "outside" };
  return { title: { text: chartText(title) }, exponentformat: "e", ...look, ...more };
}
