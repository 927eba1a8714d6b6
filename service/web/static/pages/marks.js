// The starts, alarms, work and blind spans that trends are marked with.

import { GREY, INK, plain } from "../charts.js";
import { h } from "../dom.js";
import { counted, local, when } from "../format.js";
import { alarmLink, badge, note, table } from "../parts.js";

const COLOURS = { warning: "#c98300", critical: "#c0261d" };
const WORK = "#1a66d1";
const BLIND = "rgba(107, 63, 160, 0.16)";
// Plotly's symbol, and the character that stands for it in the key.
const SYMBOLS = {
  start: ["triangle-right", "▶"],
  aligned: ["circle", "●"],
  pinion_adjusted: ["circle-open", "○"],
  inspection: ["square", "■"],
  warning: ["triangle-up", "▲"],
  critical: ["diamond", "◆"],
};
const KEY = {
  start: "start",
  warning: "warning",
  critical: "critical alarm",
  aligned: "aligned",
  pinion_adjusted: "pinion adjusted",
  inspection: "inspected",
};
const SOURCES = {
  bending_range: ["pinion_bending"],
  delta_t: ["pinion_temp_de", "pinion_temp_nde"],
  pinion_oscillation: ["pinion_torque"],
  motor_oscillation: ["motor_torque"],
};
const MOST_LISTED = 50;

const kindOf = (mark) => mark.severity ?? mark.kind;
const colourOf = (kind) => COLOURS[kind] ?? (kind === "start" ? GREY : WORK);

// For one chart: a row of symbols along its top, a line at each piece of work, and shading where `series` were blind.
// The mark that `isOwn` is the alarm whose page this is, and gets a line too.
export function marksOn(marks, series, until) {
  const channels = series.flatMap((name) => SOURCES[name] ?? name);
  const moments = marks.filter((mark) => mark.kind !== "blind");
  const upright = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const line = (mark) => ({
    ...upright,
    type: "line",
    x0: local(mark.time),
    x1: local(mark.time),
    line: { color: mark.isOwn ? INK : WORK, width: 1, dash: "dot" },
  });
  const shading = (mark) => ({
    ...upright,
    type: "rect",
    x0: local(mark.time),
    x1: local(mark.end ?? until),
    fillcolor: BLIND,
    line: { width: 0 },
  });
  const trace = {
    x: moments.map((mark) => local(mark.time)),
    y: moments.map(() => 1),
    yaxis: "y2",
    text: moments.map((mark) => plain(mark.text)),
    name: "Marks",
    mode: "markers",
    cliponaxis: false,
    showlegend: false,
    marker: {
      symbol: moments.map((mark) => SYMBOLS[kindOf(mark)][0]),
      color: moments.map((mark) => colourOf(kindOf(mark))),
      size: 9,
      line: { width: 0 },
    },
    hovertemplate: "%{text}<extra></extra>",
  };
  return {
    traces: moments.length ? [trace] : [],
    yaxis2: { domain: [0.93, 1], range: [0, 2], visible: false, fixedrange: true },
    shapes: [
      ...moments.filter((mark) => mark.isOwn || colourOf(kindOf(mark)) === WORK).map(line),
      ...marks.filter((mark) => mark.kind === "blind" && channels.includes(mark.channel)).map(shading),
    ],
  };
}

// The key to the symbols that are in use, and the marks as a list with links.
export function marksKey(view, { items, cut_short }, millId, drive) {
  if (!items.length) return null;
  const kinds = new Set(items.map(kindOf));
  const entry = ([kind, text]) =>
    kinds.has(kind) && h("span", h("i", { style: `color:${colourOf(kind)}`, "aria-hidden": "true" }, SYMBOLS[kind][1]), ` ${text}`);
  const what = (mark) => {
    const page = (name, query = "") => `#/mills/${millId}/${name}?drive=${drive}${query}`;
    if (mark.kind === "alarm") return [badge(mark.severity), " ", alarmLink(mark, mark.text)];
    if (mark.kind === "blind") return [badge("blind"), ` ${mark.text}, ${mark.end ? `until ${when(mark.end)}` : "still"}`];
    if (mark.kind === "start") return h("a", { href: page("starts", `&at=${encodeURIComponent(mark.time)}`) }, mark.text);
    const at = mark.kind === "inspection" ? "" : `&at=${encodeURIComponent(mark.time)}`;
    return h("a", { href: page("work", at) }, mark.text);
  };
  const listed = items.slice(-MOST_LISTED).reverse();
  return h(
    "details.marks",
    h(
      "summary",
      Object.entries(KEY).map(entry),
      kinds.has("blind") && h("span", h("i.shading"), " blind"),
      h("u", `List ${counted(items.length, "mark")}`),
    ),
    table(
      ["Time", "What happened"],
      listed.map((mark) => [h("span.time", when(mark.time)), what(mark)]),
    ),
    (cut_short.length > 0 || items.length > listed.length) && note("These are the latest. Choose a shorter span for others."),
  );
}
