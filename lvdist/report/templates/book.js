// The map of a book, and the way from it to an asset's history.
"use strict";

const ROW_HEIGHT = ASSETS.length > 15 ? 16 : 30;
const LONGEST_LABEL = 22;
const LABELS = ASSETS.map((name) => ([...name].length > LONGEST_LABEL ? `${[...name].slice(0, LONGEST_LABEL - 1).join("")}…` : name));
const MAP_SIDES = { l: 30 + 8 * Math.max(4, ...LABELS.map((label) => label.length)), r: 110 };
const STATUS_SHADES = { ok: "#8cc7bb", poor: COLOUR.poor, failed: COLOUR.failed };
const FIT_SHADES = [[0, "#dcefe9"], [0.4, STATUS_SHADES.ok], [0.75, COLOUR.poor], [1, "#8a3b0a"]];

const MEASURES = {
  status: {
    level: (flag) => flag || null,
    range: [0.5, 3.5],
    colorscale: Object.values(STATUS_SHADES).flatMap((shade, i) => [[i / 3, shade], [(i + 1) / 3, shade]]),
    ticks: [1, 2, 3],
    labels: STATUS_NAMES.slice(1),
  },
  inside: {
    level: (share) => (known(share) ? Math.log10(Math.max(100 * (1 - share), 0.1)) : null),
    range: [-1, Math.log10(50)],
    colorscale: FIT_SHADES,
    ticks: [-1, 0, 1, Math.log10(50)],
    labels: ["≥ 99.9%", "99%", "90%", "≤ 50%"],
  },
  median_bp: {
    level: (error) => (known(error) ? Math.log10(Math.max(error, 0.1)) : null),
    range: [0, Math.log10(300)],
    colorscale: FIT_SHADES,
    ticks: [0, 1, 2],
    labels: ["≤ 1 bp", "10 bp", "100 bp"],
  },
};

const CELL_TEXTS = ASSETS.map((name, asset) =>
  DAYS.map((date, day) => {
    const [status, inside, error] = ["status", "inside", "median_bp"].map((figure) => FIGURES[figure][asset * DAYS.length + day]);
    const fit = known(inside) ? `<br>${fixed(100 * inside, 1, "%")} inside, median error ${fixed(error, 1, " bp")}` : "";
    return `${literal(name)} ${date}: ${STATUS_NAMES[status]}${fit}`;
  }),
);

function drawDayCounts() {
  const bars = ["failed", "poor"].map((name) => ({
    type: "bar",
    name,
    x: DAYS,
    y: DAYS.map((_, day) => ASSETS.filter((_, asset) => STATUS_NAMES[FIGURES.status[asset * DAYS.length + day]] === name).length),
    marker: { color: STATUS_SHADES[name] },
  }));
  const most = Math.max(...DAYS.map((_, day) => bars[0].y[day] + bars[1].y[day]));
  return draw("day-counts", bars, {
    barmode: "stack",
    bargap: DAYS.length > 60 ? 0 : 0.6,
    hovermode: "x unified",
    margin: { ...MAP_SIDES, t: 8, b: 26 },
    xaxis: dayAxis(8, { fixedrange: true, automargin: false, tickangle: 0 }),
    yaxis: axis("Not ok", { fixedrange: true, automargin: false, range: [0, 1.05 * (most || 1)], tickvals: [0, most], zeroline: true }),
    annotations: most ? [] : [centred("No poor or failed cell")],
  });
}

function drawMap(name) {
  const { level, range, colorscale, ...ticks } = MEASURES[name];
  const height = Math.max(ROW_HEIGHT * ASSETS.length, 90) + 16;
  const gap = DAYS.length > 60 ? 0 : 2;
  const cells = { type: "heatmap", text: CELL_TEXTS, hoverinfo: "text", hoverongaps: false, xgap: gap, ygap: gap };
  const fit = {
    ...cells,
    z: ASSETS.map((_, asset) => series(name, asset).map(level)),
    zmin: range[0],
    zmax: range[1],
    colorscale,
    colorbar: { ...colourBar("", ticks), lenmode: "pixels", len: Math.min(height - 16, 200), y: 1, yanchor: "top", ypad: 6 },
  };
  // A failed cell has no fit, and must not look like a missing one.
  const failed = {
    ...cells,
    z: ASSETS.map((_, asset) => series("status", asset).map((flag) => (flag === 3 ? 1 : null))),
    colorscale: [[0, COLOUR.failed], [1, COLOUR.failed]],
    showscale: false,
  };
  byId("book-map").style.height = `${height}px`;
  const rows = { low: ASSETS.length - 0.5, high: -0.5, ticks: ASSETS.map((_, i) => i), labels: LABELS.map(literal) };
  return draw("book-map", name === "status" ? [fit] : [fit, failed], {
    height,
    margin: { ...MAP_SIDES, t: 8, b: 8 },
    xaxis: { visible: false, fixedrange: true, range: [-0.5, DAYS.length - 0.5] },
    // Checking 500 labels for overflow would take seconds.
    yaxis: ticked("", rows, { showgrid: false, fixedrange: true, automargin: false, ticks: "", ticklabeloverflow: "allow" }),
  });
}

function showAsset(name) {
  byId("asset").value = name;
  return drawHistory(ASSETS.indexOf(name));
}

function goToAsset(name) {
  showAsset(name);
  byId("history").scrollIntoView();
}

onSwitch("measure", drawMap);
byId("asset").addEventListener("change", (event) => showAsset(event.target.value));
for (const link of document.querySelectorAll("#troubles .link")) link.addEventListener("click", () => goToAsset(link.value));
firstDrawings.push(
  drawDayCounts,
  async () => (await drawMap("status")).on("plotly_click", ({ points }) => goToAsset(ASSETS[points[0].y])),
  ...DATA.surfaces.map(({ sheet }, i) => () => sheet && drawHeatMap(`surface-${i}`, sheet, sheet.local_vol, VOL_NAMES.local_vol)),
  () => showAsset(ASSETS[0]),
);
