// Draws the charts that pumpmon/outputs/web/charts.py describes.
const COLOURS = ["#27506f", "#7fb2d8", "#3f9a86", "#8a6fb8", "#c2a24a", "#7b858e", "#c07c9a", "#9cc27f"];
const SOFT = "#5d6b78";
const WARN = "#b3400c";
const MARK = "#2f7d6c";
const FEW_POINTS = 100;
const PERIOD = { hour: 3600000, day: 86400000, month: "M1" };

// Plotly reads its labels as markup.
const plain = (text) => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

function trace({ name, style, x, y, partial = [] }, index, chart) {
  const colour = COLOURS[index % COLOURS.length];
  const common = { name: plain(name), x, y };
  if (style === "bar") {
    const opacity = y.map((_, at) => (partial.includes(at) ? 0.35 : 1));
    return { ...common, type: "bar", marker: { color: colour, opacity }, xperiod: PERIOD[chart.period], xperiodalignment: "middle" };
  }
  if (style === "points") return { ...common, mode: "markers", marker: { color: COLOURS[0], size: 5, opacity: 0.45 } };
  if (style === "reference") return { ...common, mode: "lines", line: { color: "#8b98a4", width: 1.6, dash: "dot" } };
  if (style === "curve") return { ...common, mode: "lines", line: { color: "#c3ccd4", width: 3 } };
  if (style === "mean") return { ...common, mode: "lines", line: { color: colour, width: 2.6 } };
  // A value with a gap on both sides has no line, so it needs a dot.
  const size = y.map((_, at) => (y.length < FEW_POINTS || (y[at - 1] == null && y[at + 1] == null) ? 4 : 0));
  const marker = { size, opacity: 1, line: { width: 0 } };
  return { ...common, mode: "lines+markers", connectgaps: style === "readings", line: { color: colour, width: 1.6 }, marker };
}

// Part of a period is at other duties than a whole one. It is drawn apart, so that it does not look like a trend.
function traces(series, index, chart) {
  const { name, style, x, y, partial = [] } = series;
  if (!["line", "reference"].includes(style) || !partial.length) return [trace(series, index, chart)];
  const whole = trace({ ...series, y: y.map((value, at) => (partial.includes(at) ? null : value)) }, index, chart);
  const marker = { symbol: "circle-open", size: 7, color: COLOURS[index % COLOURS.length] };
  const parts = { name: `${plain(name)}, in part`, mode: "markers", marker, showlegend: false, cliponaxis: false };
  return style === "line" ? [whole, { ...parts, x: partial.map((at) => x[at]), y: partial.map((at) => y[at]) }] : [whole];
}

function yRange(chart, values) {
  const [low, high] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  const spare = Math.max(((chart.leastSpan ?? 0) - (high - low)) / 2, (high - low) / 10);
  if (chart.isDepth) return [high + spare + 1, low - spare - 1];
  return chart.leastSpan ? [low - spare, high + spare] : undefined;
}

function layout(chart, values) {
  const axis = { gridcolor: "#edf0f3", zeroline: false, automargin: true, ticklabelstandoff: 4 };
  const alertSpans = (chart.alertSpans ?? []).map((span) => ({ ...span, from: span.from < chart.range[0] ? chart.range[0] : span.from }));
  const marks = chart.marks ?? [];
  const legend = chart.series.length > 1 || !chart.range;
  return {
    margin: { l: 58, r: 8, t: legend ? 30 : 8, b: 24 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: SOFT },
    showlegend: legend,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    barmode: "stack",
    hovermode: chart.range ? "x unified" : "closest",
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axis, type: chart.range ? "date" : "linear", range: chart.range, title: { text: chart.xTitle }, separatethousands: true },
    yaxis: {
      ...axis,
      title: { text: chart.yTitle, standoff: 8 },
      range: yRange(chart, values),
      rangemode: chart.fromZero ? "tozero" : "normal",
      fixedrange: Boolean(chart.range),
      hoverformat: ",.4~r",
      separatethousands: true,
      exponentformat: "none",
    },
    shapes: alertSpans.map((span) => ({
      type: "rect", xref: "x", yref: "paper", x0: span.from, x1: span.to, y0: 0, y1: 1,
      fillcolor: WARN, opacity: 0.08, line: { color: WARN, width: 1 }, layer: "below",
    })).concat(marks.map(({ at, kind }) => ({
      type: "line", xref: "x", yref: "paper", x0: at, x1: at, y0: 0, y1: 1,
      line: { color: MARK, width: kind === "repair" ? 1.5 : 0.7, dash: "dot" }, layer: "below",
    }))),
    annotations: alertSpans.slice(0, 3).map((span, at) => ({
      x: span.from, y: 0.02 + 0.08 * at, yref: "paper", xanchor: "left", yanchor: "bottom", showarrow: false,
      text: `Alert: ${span.label.replaceAll("_", " ")}`, font: { color: WARN, size: 11 },
    })).concat(marks.map(({ at, kind, text }) => ({
      x: at, y: 1, yref: "paper", yanchor: "top", showarrow: false, bgcolor: "#fff",
      text: kind === "repair" ? "Repair" : "▼", hovertext: plain(text), font: { color: MARK, size: 10 },
    }))),
  };
}

// A zoom asks the server for the new range, which then comes at a finer resolution.
function zoom(event) {
  const [from, to] = [event["xaxis.range[0]"], event["xaxis.range[1]"]];
  if (!from || !to) return;
  const url = new URL(location.href);
  url.searchParams.set("from", from.slice(0, 19));
  url.searchParams.set("to", to.slice(0, 19));
  url.searchParams.delete("by");
  location.assign(url);
}

const charts = JSON.parse(document.getElementById("chart-data").textContent);
for (const element of document.querySelectorAll("[data-chart]")) {
  const chart = charts[element.dataset.chart];
  chart.series = chart.series.filter(({ y }) => y.some((value) => value !== null));
  const values = chart.series.flatMap(({ y }) => y).filter((value) => value !== null);
  if (!values.length) {
    element.classList.add("nothing");
    element.textContent = `${chart.yTitle}: no data in this range`;
    continue;
  }
  const drawn = chart.series.flatMap((series, index) => traces(series, index, chart));
  Plotly.newPlot(element, drawn, layout(chart, values), { displayModeBar: false, responsive: true });
  if (chart.range) element.on("plotly_relayout", zoom);
}
