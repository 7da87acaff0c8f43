// The charts of one surface.
"use strict";

const SHEET = DATA.sheet;
const QUOTES = DATA.smiles.flatMap((smile) =>
  smile.strike.map((strike, i) => ({
    x: Math.asinh(Math.log(strike / smile.forward) / SHEET.scale),
    y: Math.log(smile.tau),
    band: smile.miss[i],
    vol: known(smile.vols.model[i]) && known(smile.vols.mid[i]) ? 100 * (smile.vols.model[i] - smile.vols.mid[i]) : 0,
    outside: smile.outside.includes(i),
    describe: () => describeQuote(smile, i),
  })),
);
const DOT_SIZE = Math.min(Math.max(150 / Math.sqrt(QUOTES.length), 1.7), 6);
const column = (rows, name) => rows.map((row) => row[name]);

function quoteMarkers(quotes, marker) {
  const text = quotes.map((quote) => quote.describe());
  return { x: column(quotes, "x"), y: column(quotes, "y"), text, mode: "markers", marker, hoverinfo: "text" };
}

// One path of round-capped specks: ten thousand markers would take the browser seconds.
function quoteSpecks(quotes, width, color, layer = "above") {
  const path = quotes.map(({ x, y }) => `M${x.toFixed(4)},${y.toFixed(4)}L${x.toFixed(4)},${y.toFixed(4)}`).join("");
  return { type: "path", path, visible: quotes.length > 0, layer, line: { width, color } };
}

function drawSurfaceMap(quantity) {
  const marker = { size: DOT_SIZE + 3, color: COLOUR.failed, line: { color: "white", width: 0.5 } };
  return drawHeatMap("heat-map", SHEET, SHEET[quantity], VOL_NAMES[quantity], {
    over: [quoteMarkers(QUOTES.filter((quote) => quote.outside), marker)],
    shapes: [quoteSpecks(QUOTES.filter((quote) => !quote.outside), DOT_SIZE, "rgba(255, 255, 255, 0.75)")],
  });
}

// Without WebGL, as on many remote desktops, the still picture stays.
const HAS_WEBGL = document.createElement("canvas").getContext("webgl") !== null;

function drawRelief(quantity) {
  if (!HAS_WEBGL) return null;
  byId("relief").querySelector(":scope > img")?.remove();
  const { across, logTau, terms, vol, heightAxis } = DATA.relief[quantity];
  const name = VOL_NAMES[quantity];
  const describe = (value, row, i) =>
    `${name} ${fixed(value, 2, "%")}<br>${terms[row]}<br>` +
    `${fixed(100 * Math.exp(SHEET.scale * Math.sinh(across[row][i])), 1, "%")} of the forward`;
  const surface = {
    type: "surface",
    x: across,
    y: across.map((row, i) => row.map(() => logTau[i])),
    z: logOfPercent(vol),
    cmin: SHEET[quantity].colours.low,
    cmax: SHEET[quantity].colours.high,
    colorscale: "Viridis",
    showscale: false,
    lighting: { ambient: 0.75, diffuse: 0.45, specular: 0.05 },
    text: vol.map((values, row) => values.map((value, i) => describe(value, row, i))),
    hoverinfo: "text",
  };
  const side = (title, scale) => ticked(title, scale, { title: { text: title }, tickfont: { size: 11 }, tickangle: "auto", gridcolor: "#cfd6dd" });
  return draw("relief", [surface], {
    margin: { l: 0, r: 0, t: 0, b: 0 },
    uirevision: "keep the camera",
    scene: {
      xaxis: side("Strike / forward", SHEET.strikeAxis),
      yaxis: side("Time to expiry", thinned(SHEET.termAxis)),
      zaxis: side(name, thinned(heightAxis)),
      aspectratio: { x: 1.15, y: 1.15, z: 0.7 },
      camera: { eye: { x: 1.3, y: -1.6, z: 1.05 }, center: { x: -0.04, y: -0.04, z: -0.15 } },
    },
  });
}

function drawErrorSlices() {
  const shades = ["198, 90, 20", "31, 122, 109", "47, 111, 193", "106, 61, 154"];
  const traces = DATA.errorBars.slices.flatMap(({ term, columns, vol, sd }, index) => {
    const x = columns.map((i) => (SHEET.columnEdges[i] + SHEET.columnEdges[i + 1]) / 2);
    const edge = (sign) => vol.map((value, i) => Math.max(value + 2 * sign * sd[i], 0));
    const text = vol.map((value, i) => `${term}, ${fixed(SHEET.moneyness[columns[i]], 1, "%")}<br>${fixed(value, 2)} ± ${fixed(2 * sd[i], 2, "%")}`);
    return [
      ...bandTraces(x, edge(-1), edge(1), { fillcolor: `rgba(${shades[index]}, 0.22)`, showlegend: false, legendgroup: term }),
      { x, y: vol, text, name: term, legendgroup: term, mode: "lines", line: { color: `rgb(${shades[index]})`, width: 1.5 }, hoverinfo: "text" },
    ];
  });
  const highest = Math.max(...DATA.errorBars.slices.flatMap((slice) => slice.vol));
  return draw("error-slices", traces, {
    showlegend: true,
    xaxis: ticked("Strike / forward", SHEET.strikeAxis),
    yaxis: axis("Local vol", { ticksuffix: "%", range: [0, 1.3 * highest] }),
  });
}

function drawCurves() {
  const { tau, forward, rate, impliedVol, localVol, spot } = DATA.curve;
  const text = column(DATA.smiles, "title");
  const line = (x, y, name) => ({ x, y, text, name, mode: "lines+markers", marker: { size: 4 }, line: { color: COLOUR.model, width: 1.3 }, hoverinfo: "text+y" });
  const logTau = tau.map(Math.log);
  const terms = () => ticked("Time to expiry", thinned(SHEET.termAxis));
  const atSpot = { x: [0], y: [spot], name: "spot", mode: "markers", marker: { color: COLOUR.poor, size: 8, symbol: "diamond" }, hoverinfo: "name+y" };
  const steps = { x: SHEET.bandEdges, y: [localVol[0], ...localVol], name: "local", mode: "lines", line: { shape: "vh", color: COLOUR.poor, width: 1.3 }, hoverinfo: "y" };
  // A constant rate must look constant, and not like its rounding.
  const rates = [Math.min(...rate) - 0.25, Math.max(...rate) + 0.25];
  return Promise.all([
    draw("forwards", [line(tau, forward, "forward"), ...(known(spot) ? [atSpot] : [])], {
      showlegend: known(spot),
      xaxis: axis("Years to expiry"),
      yaxis: axis("Forward", { tickformat: ",~r" }),
    }),
    draw("rates", [line(logTau, rate)], { xaxis: terms(), yaxis: axis("Zero rate", { ticksuffix: "%", hoverformat: ".2f", range: rates }) }),
    draw("term-vol", [steps, line(logTau, impliedVol, "implied")], {
      showlegend: true,
      xaxis: terms(),
      yaxis: axis("Vol at the forward", { ticksuffix: "%", hoverformat: ".2f", rangemode: "tozero" }),
    }),
  ]);
}

onSwitch("quantity", (quantity) => [drawSurfaceMap(quantity), drawRelief(quantity)]);
onSwitch("residual", drawResiduals);
firstDrawings.push(() => drawSurfaceMap("local_vol"), () => drawRelief("local_vol"), startSmiles, () => drawResiduals(byId("residual").firstElementChild.value), drawCurves);
if (DATA.errorBars) {
  const colorscale = [[0, "#fdf0c4"], [0.35, "#f4a259"], [0.7, "#b5367a"], [1, "#2c115f"]];
  firstDrawings.push(() => drawHeatMap("error-map", SHEET, DATA.errorBars, "Standard deviation", { unit: " vol points", colorscale }), drawErrorSlices);
}
