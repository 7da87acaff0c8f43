// Model less mid, quote by quote.
"use strict";

// Residuals are drawn in units of `size`: the half-width of the band, or a round number of bp.
function drawResiduals(measure) {
  const errors = QUOTES.map((quote) => Math.abs(quote.vol)).sort((a, b) => a - b);
  const usual = Math.max(errors[Math.floor(0.9 * errors.length)], 1);
  const round = [1, 2, 5, 10].map((digit) => digit * 10 ** Math.floor(Math.log10(usual))).find((bp) => bp >= usual);
  const [size, unit] = measure === "band" ? [1, `half-widths of ${DATA.band}`] : [round, "bp of vol"];
  const scale = (edge) => {
    const ticks = Array.from({ length: 2 * edge + 1 }, (_, i) => i - edge);
    const label = (tick) => `${{ [-edge]: "≤ ", [edge]: "≥ " }[tick] ?? ""}${["−", "", "+"][Math.sign(tick) + 1]}${price(Math.abs(tick) * size)}`;
    return { low: -edge - 0.5, high: edge + 0.5, ticks, labels: ticks.map(label) };
  };
  const quotes = QUOTES.map((quote) => ({ ...quote, miss: quote[measure] / size }));
  return Promise.all([drawResidualMap(quotes, scale(2), unit), drawResidualCounts(quotes, scale(3), unit, measure === "band")]);
}

function drawResidualMap(quotes, scale, unit) {
  const [grey, blues, reds] = [[214, 218, 223], [[47, 127, 193], [8, 48, 107]], [[224, 96, 63], [127, 10, 20]]];
  const shade = (miss) => {
    const [mid, dark] = miss < 0 ? blues : reds;
    const [from, to, share] = Math.abs(miss) <= 1 ? [grey, mid, Math.abs(miss)] : [mid, dark, Math.abs(miss) - 1];
    return `rgb(${from.map((level, i) => Math.round(level + share * (to[i] - level)))})`;
  };
  // Ten shades a side, the darkest on top.
  const shapes = Array.from({ length: 21 }, (_, i) => (i % 2 ? (i + 1) / 2 : -i / 2)).map((step) => {
    const alike = quotes.filter(({ miss }) => Math.round(5 * Math.min(Math.max(miss, -2), 2)) === step);
    return quoteSpecks(alike, DOT_SIZE + 2, shade(step / 5), "below");
  });
  const coloraxis = { cmin: -2, cmax: 2, colorscale: scale.ticks.map((tick) => [(tick + 2) / 4, shade(tick)]), colorbar: colourBar(unit, scale) };
  const outside = quotes.filter((quote) => quote.outside);
  const key = { x: [null], y: [null], mode: "markers", marker: { color: [0], coloraxis: "coloraxis" } };
  const marker = { size: DOT_SIZE + 5, color: column(outside, "miss"), coloraxis: "coloraxis", line: { color: COLOUR.ink, width: 0.6 } };
  return draw("residual-map", [key, quoteMarkers(outside, marker)], { ...sheetAxes(SHEET, { showgrid: false }), coloraxis, shapes });
}

function drawResidualCounts(quotes, scale, unit, showsBand) {
  const [edge, step] = [scale.ticks.at(-1), 0.1];
  const x = Array.from({ length: Math.round((2 * edge) / step) }, (_, bin) => (bin + 0.5) * step - edge);
  const counts = (outside, color) => {
    const y = x.map(() => 0);
    for (const { miss } of quotes.filter((quote) => quote.outside === outside)) {
      y[Math.min(Math.max(Math.floor((miss + edge) / step), 0), x.length - 1)] += 1;
    }
    const name = `${outside ? "outside" : "inside"} ${DATA.band}`;
    return { type: "bar", name, x, y, marker: { color }, hovertemplate: "%{y} quotes<extra></extra>" };
  };
  const band = { type: "rect", x0: -1, x1: 1, yref: "paper", y0: 0, y1: 1, fillcolor: COLOUR.band, opacity: 0.4 };
  return draw("residual-counts", [counts(false, COLOUR.model), counts(true, COLOUR.failed)], {
    showlegend: true,
    barmode: "stack",
    bargap: 0.1,
    xaxis: ticked(`Model less mid, in ${unit}`, scale),
    yaxis: axis("Quotes"),
    shapes: [{ ...band, visible: showsBand, line: { width: 0 }, layer: "below" }],
  });
}
