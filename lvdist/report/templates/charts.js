// What every chart shares.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const COLOUR = Object.fromEntries(
  ["ink", "muted", "rule", "ok", "poor", "failed", "band", "model"].map((name) => [
    name,
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim(),
  ]),
);
const TOP_LEGEND = { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" };

// plotly reads its labels as a kind of HTML.
const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const known = (value) => value !== null && Number.isFinite(value);
const fixed = (value, digits, unit = "") => (known(value) ? value.toFixed(digits) + unit : "–");
const PRICES = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 6 });
const price = (value) => (known(value) ? PRICES.format(value) : "–");

function axis(title, more = {}) {
  return { title: { text: title, standoff: 8 }, gridcolor: COLOUR.rule, zeroline: false, automargin: true, ...more };
}

// From an Axis of scales.py.
function ticked(title, { low, high, ticks, labels }, more = {}) {
  return axis(title, { range: [low, high], tickvals: ticks, ticktext: labels, tickangle: 0, ...more });
}

// Every other tick, for a narrow chart; one at zero stays.
function thinned(scale) {
  const some = (list) => list.filter((_, i) => list.length < 7 || i % 2 === Math.max(scale.ticks.indexOf(0), 0) % 2);
  return { ...scale, ticks: some(scale.ticks), labels: some(scale.labels) };
}

const centred = (text) => ({ text, xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false, font: { color: COLOUR.muted } });

function colourBar(title, { ticks, labels }) {
  return { title: { text: title, side: "right" }, tickvals: ticks, ticktext: labels, thickness: 12, outlinewidth: 0 };
}

function draw(id, traces, layout) {
  const common = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: COLOUR.ink },
    margin: { l: 55, r: 12, t: 28, b: 45 },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", bordercolor: COLOUR.muted, font: { color: COLOUR.ink }, align: "left" },
    legend: TOP_LEGEND,
    showlegend: false,
  };
  // Buttons are named one by one: some releases of plotly.js add one that uploads the chart.
  const buttons = [["toImage", layout.scene ? "resetCameraLastSave3d" : "resetScale2d"]];
  const config = { responsive: true, displaylogo: false, modeBarButtons: buttons, scrollZoom: false, showTips: false };
  return Plotly.react(id, traces, { ...common, modebar: { orientation: "v" }, ...layout }, config);
}

function onSwitch(id, act) {
  const buttons = [...byId(id).children];
  for (const button of buttons) {
    button.addEventListener("click", () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      act(button.value);
    });
  }
}

// Charts are drawn one by one from the top, so that the page can be read meanwhile.
const firstDrawings = [];
document.addEventListener("DOMContentLoaded", async () => {
  for (const drawing of firstDrawings) {
    try {
      await drawing();
    } catch (error) {
      console.error(error);
    }
    await new Promise((resume) => setTimeout(resume));
  }
  document.body.dataset.drawn = "";
});
