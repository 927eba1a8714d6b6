// Charts. A page only describes them; Plotly is fetched when the first one is to be drawn.

import { h } from "./dom.js";
import { number } from "./format.js";

export const INK = "#26303b";
export const GREY = "#8792a0";
export const PALE = "rgba(135, 146, 160, 0.28)";
const LIMIT_COLOURS = { warning: "#a86400", critical: "#c0261d", allowable: "#c0261d" };
const AXIS = {
  gridcolor: "#eceef1",
  linecolor: "#c9ced6",
  zeroline: false,
  automargin: true,
  exponentformat: "none",
  ticks: "",
};
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: "reset", showTips: false };
// Lines differ in dash as well as in shade.
export const LINES = [
  { color: INK, width: 1.5 },
  { color: "#6b7684", width: 1.5, dash: "dot" },
  { color: GREY, width: 1.5, dash: "dash" },
  { color: GREY, width: 1, dash: "dashdot" },
];

// Plotly reads a little HTML in its labels.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

// `key` names what is shown: a zoom is kept for as long as it stays the same.
// With `onzoom`, it is the page that follows a zoom, and the chart is not held.
export function chart(key, description, traces, { x = {}, y = {}, height = 230, onzoom, ...layout }) {
  const axis = ({ title, ...own }) => ({ ...AXIS, title: { text: plain(title ?? ""), standoff: 8 }, ...own });
  const node = h("div.plot", { "data-key": key, role: "img", "aria-label": description, style: `height:${height}px` });
  node.figure = {
    traces,
    onzoom,
    layout: {
      height,
      margin: { l: 50, r: 12, t: 8, b: 28 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#4d5866" },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hoverlabel: { bgcolor: "#fff", font: { color: INK }, namelength: -1 },
      // On a touch screen, a finger on a chart must still scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      xaxis: axis(x),
      yaxis: axis({ fixedrange: true, ...y }),
      ...layout,
    },
  };
  return node;
}

// The lines and labels of a rule's limits, for a chart's layout. An axis that scales itself takes them in.
export function limitLines(limits, signs = [1]) {
  const levels = Object.keys(LIMIT_COLOURS)
    .filter((severity) => typeof limits?.[severity] === "number")
    .flatMap((severity) => signs.map((sign) => [severity, sign * limits[severity]]));
  return {
    shapes: levels.map(([severity, y]) => ({
      type: "line",
      xref: "paper",
      x0: 0,
      x1: 1,
      y0: y,
      y1: y,
      line: { color: LIMIT_COLOURS[severity], width: 1, dash: severity === "warning" ? "dash" : "solid" },
    })),
    annotations: levels.map(([severity, y]) => ({
      xref: "paper",
      x: severity === "warning" ? 0 : 0.3,
      xanchor: "left",
      y,
      yanchor: "bottom",
      showarrow: false,
      text: `${severity} ${number(y)}`,
      font: { color: LIMIT_COLOURS[severity], size: 11 },
    })),
  };
}

let plotly = null;
const drawn = new Set();

function loadPlotly() {
  plotly ??= new Promise((resolve, reject) => {
    const script = h("script", { src: "static/plotly.min.js" });
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      plotly = null;
      reject(new Error("the charts could not be loaded"));
    };
    document.head.append(script);
  });
  return plotly;
}

export async function drawCharts(root) {
  for (const node of drawn) {
    if (!node.isConnected && drawn.delete(node)) window.Plotly.purge(node);
  }
  for (const node of root.querySelectorAll(".plot")) {
    const Plotly = await loadPlotly();
    const described = JSON.stringify(node.figure);
    // A chart that someone has zoomed into holds still until they let go with a double click.
    if (!node.isConnected || described === node.described || "zoomed" in node.dataset) continue;
    node.described = described;
    const { traces, layout } = JSON.parse(described);
    await Plotly.react(node, traces, layout, node.figure.onzoom ? { ...CONFIG, doubleClick: false } : CONFIG);
    if (drawn.has(node)) continue;
    drawn.add(node);
    node.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change)) return;
      if (node.figure.onzoom) node.figure.onzoom([change["xaxis.range[0]"], change["xaxis.range[1]"]]);
      else node.toggleAttribute("data-zoomed", true);
    });
    node.on("plotly_doubleclick", () => {
      node.removeAttribute("data-zoomed");
      node.figure.onzoom?.(null);
    });
  }
}
