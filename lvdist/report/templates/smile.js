// One expiry at a time, with its residuals below.
"use strict";

function describeQuote(smile, i) {
  const side = (name) => `${price(smile.prices[name][i])} (${fixed(smile.vols[name][i], 2, "%")})`;
  return (
    `${price(smile.strike[i])} ${smile.type[i] === "C" ? "call" : "put"}, ${smile.title}<br>` +
    `Ask ${side("ask")}<br>Model ${side("model")}<br>Bid ${side("bid")}`
  );
}

function bandTraces(x, low, high, more) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", ...more };
  return [{ ...edge, y: low, showlegend: false }, { ...edge, y: high, fill: "tonexty" }];
}

function drawSmile(index) {
  const smile = DATA.smiles[index];
  const { strike, vols, volAxis, outside } = smile;
  const bid = vols.bid.map((vol) => vol ?? 0);
  const ask = vols.ask.map((vol) => vol ?? volAxis.high);
  const fromMid = (values) => values.map((vol, i) => (known(vol) && known(vols.mid[i]) ? 100 * (vol - vols.mid[i]) : null));
  const error = fromMid(vols.model);
  const text = strike.map((_, i) => describeQuote(smile, i));
  const missed = (values) => outside.map((i) => values[i]);
  const dots = (y, color, size, more) => ({ x: strike, y, text, mode: "markers", marker: { color, size }, hoverinfo: "text", ...more });
  const misses = (y, more) => dots(missed(y), COLOUR.failed, 7, { x: missed(strike), text: missed(text), ...more });
  const below = { yaxis: "y2", showlegend: false };

  // The widest spreads, far in the wings, would flatten every residual.
  const sizes = (values) => values.filter(known).map(Math.abs).sort((a, b) => a - b);
  const widths = sizes(fromMid(ask));
  const reach = 1.15 * Math.max(sizes(error).at(-1) ?? 0, widths[Math.floor(0.75 * widths.length)] ?? 0, 1);

  byId("expiry").selectedIndex = index;
  document.querySelectorAll(".thumbnail").forEach((button, i) => button.setAttribute("aria-pressed", i === index));
  const traces = [
    ...bandTraces(strike, bid, ask, { name: DATA.band, fillcolor: COLOUR.band }),
    dots(vols.mid, "#3f7fbf", strike.length > 60 ? 3.5 : 6, { name: "mid" }),
    { x: smile.curve[0], y: smile.curve[1], name: "model", mode: "lines", line: { color: COLOUR.model, width: 1.4, shape: "spline" }, hoverinfo: "skip" },
    misses(vols.mid, { name: `mid, model outside ${DATA.band}` }),
    ...bandTraces(strike, fromMid(bid), fromMid(ask), { fillcolor: COLOUR.band, ...below }),
    dots(error, COLOUR.model, 4, below),
    misses(error, below),
  ];
  const forward = { type: "line", x0: smile.forward, x1: smile.forward, yref: "paper", y0: 0, y1: 1 };
  return draw("smile", traces, {
    showlegend: true,
    xaxis: axis("Strike", { anchor: "y2", range: [smile.curve[0][0], smile.curve[0].at(-1)], tickformat: ",~r" }),
    yaxis: axis("Implied vol", { domain: [0.36, 1], range: [volAxis.low, volAxis.high], ticksuffix: "%" }),
    yaxis2: axis("Less mid, bp", { domain: [0, 0.3], range: [-reach, reach], zeroline: true, zerolinecolor: COLOUR.muted }),
    shapes: [{ ...forward, line: { color: COLOUR.muted, width: 1, dash: "dash" } }],
  });
}

function startSmiles() {
  byId("expiry").addEventListener("change", (event) => drawSmile(event.target.selectedIndex));
  document.querySelectorAll(".thumbnail").forEach((button, index) =>
    button.addEventListener("click", () => {
      drawSmile(index);
      byId("smile").parentElement.scrollIntoView();
    }),
  );
  return drawSmile(DATA.firstSmile);
}
