// Figures by asset and day, as history.py packs them, and one asset's charts through time.
"use strict";

const STATUS_NAMES = ["missing", "ok", "poor", "failed"];

function unpack(text, Type) {
  return new Type(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);
}

// IEEE half precision, which older browsers have no array for.
function fromHalf(bits) {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  if (exponent === 31) return NaN;
  return (bits >> 15 ? -1 : 1) * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14);
}

const { assets: ASSETS, days: DAYS } = DATA.history;
const FIGURES = {
  status: unpack(DATA.history.status, Uint8Array),
  spot: unpack(DATA.history.spot, Float32Array),
  quotes: unpack(DATA.history.quotes, Uint16Array),
};
for (const [name, text] of Object.entries(DATA.history.halves)) {
  FIGURES[name] = Float32Array.from(unpack(text, Uint16Array), fromHalf);
}

function series(name, asset, factor = 1) {
  const values = FIGURES[name].subarray(asset * DAYS.length, (asset + 1) * DAYS.length);
  return Array.from(values, (value) => (Number.isNaN(value) ? null : factor * value));
}

// Days are categories, so that weekends and holidays leave no gaps.
function dayAxis(most, more = {}) {
  const step = Math.ceil(DAYS.length / (most * Math.min(innerWidth / 900, 1)));
  const tickvals = DAYS.filter((_, i) => (DAYS.length - 1 - i) % step === 0);
  return axis("", { type: "category", categoryarray: DAYS, range: [-0.5, DAYS.length - 0.5], tickvals, showgrid: false, ...more });
}

function drawHistory(asset) {
  const status = series("status", asset);
  const marker = (color) => ({
    size: status.map((flag) => (flag === 2 ? 9 : DAYS.length > 60 ? 3 : 5)),
    color: status.map((flag) => (flag === 2 ? COLOUR.poor : color)),
    opacity: 1,
    line: { width: 0 },
  });
  const line = (name, label, factor, color = COLOUR.model) => ({
    x: DAYS,
    y: series(name, asset, factor),
    name: label,
    mode: "lines+markers",
    line: { color, width: 1.4 },
    marker: marker(color),
    cliponaxis: false,
    text: series("quotes", asset).map((count, day) => `${STATUS_NAMES[status[day]]}, ${price(count)} quotes`),
    hovertemplate: `%{x}<br>${label}: %{y}<br>%{text}<extra></extra>`,
  });
  const failedDays = DAYS.filter((_, day) => status[day] === 3);
  const failures = { x: failedDays, y: failedDays.map(() => 0.03), yaxis: "y2", name: "failed", mode: "markers", marker: { symbol: "x", size: 8, color: COLOUR.failed }, hoverinfo: "x+name", cliponaxis: false };
  const chart = (id, lines, yaxis) => {
    const isEmpty = !lines.some(({ y }) => y.some(known));
    return draw(`history-${id}`, [...lines, failures], {
      showlegend: lines.length > 1,
      xaxis: dayAxis(5),
      yaxis: { ...yaxis, showticklabels: !isEmpty, showgrid: !isEmpty },
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
      annotations: isEmpty ? [centred("None stored")] : [],
    });
  };
  const vols = [line("atm_vol_1m", "30 days", 100), line("atm_vol_1y", "1 year", 100, "#5b94cc")];
  return Promise.all([
    chart("vol", vols, axis("At-the-money vol", { ticksuffix: "%", hoverformat: ".1f" })),
    chart("spot", [line("spot", "spot", 1)], axis("Spot", { tickformat: ",~r" })),
    chart("skew", [line("skew_1m", "skew", 1)], axis("30-day skew, dσ / d log K", { hoverformat: ".2f" })),
    chart("fit", [line("median_bp", "median error", 1)], axis("Median vol error, bp", { rangemode: "tozero", hoverformat: ".1f" })),
  ]);
}

// A page without a choice of asset has only its own.
if (!byId("asset")) firstDrawings.push(() => drawHistory(0));
