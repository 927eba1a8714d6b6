// The rainflow matrix and the Goodman diagram.

import { GREY, INK, chart } from "../charts.js";
import { number } from "../format.js";

const RANGE_BINS = 24;

// Stored cells are finer than can be seen, so each goes into the even bin that holds its own mean range.
export function rainflowChart(key, cells) {
  const most = (pick) => cells.reduce((found, cell) => Math.max(found, pick(cell)), -Infinity);
  const least_mpa = most((cell) => cell.range_mpa) / RANGE_BINS;
  const width = [1, 2, 5, 10]
    .map((step) => step * 10 ** Math.floor(Math.log10(least_mpa)))
    .find((step) => step > least_mpa);
  const height = cells[0].mean_bin_mpa[1] - cells[0].mean_bin_mpa[0];
  const [lowest, highest] = [
    -most((cell) => -cell.mean_bin_mpa[0]) - height,
    most((cell) => cell.mean_bin_mpa[0]) + height,
  ];
  const centres = (first, step, count) => Array.from({ length: count }, (_, at) => first + (at + 0.5) * step);
  const x = centres(0, width, Math.floor(most((cell) => cell.range_mpa) / width) + 2);
  const y = centres(lowest, height, Math.round((highest - lowest) / height) + 1);
  const counts = y.map(() => x.map(() => 0));
  for (const cell of cells) {
    counts[Math.round((cell.mean_bin_mpa[0] - lowest) / height)][Math.floor(cell.range_mpa / width)] += cell.count;
  }
  const decades = [...Array(Math.ceil(Math.log10(Math.max(...counts.flat(), 10))) + 1).keys()];
  const map = {
    type: "heatmap",
    x,
    y,
    xgap: 1,
    ygap: 1,
    hoverongaps: false,
    z: counts.map((line) => line.map((count) => (count ? Math.log10(count) : null))),
    customdata: counts,
    zmin: 0,
    zmax: decades.at(-1),
    colorscale: [
      [0, "#d5d9df"],
      [1, INK],
    ],
    colorbar: {
      title: { text: "cycles", side: "right" },
      thickness: 10,
      outlinewidth: 0,
      tickvals: decades,
      ticktext: decades.map((power) => `10<sup>${power}</sup>`),
    },
    hovertemplate: "%{customdata:,.0f} cycles near range %{x} MPa, mean %{y} MPa<extra></extra>",
  };
  const layout = {
    x: { title: "range, MPa", showgrid: false },
    y: { title: "mean, MPa", showgrid: false },
    height: 290,
  };
  return chart(key, "Rainflow matrix", [map], layout);
}

export function goodmanChart(key, point, reserveFactor, atMost) {
  const line = (factor, name, style) => ({
    x: [0, point.ultimate_strength_mpa / factor],
    y: [point.endurance_limit_mpa / factor, 0],
    name,
    mode: "lines",
    line: style,
    hoverinfo: "skip",
  });
  const shaft = {
    x: [point.mean_mpa],
    y: [point.amplitude_mpa],
    name: "This shaft",
    mode: "markers",
    marker: { color: INK, size: 11 },
    hovertemplate: "mean %{x:.0f} MPa, amplitude %{y:.0f} MPa",
  };
  const traces = [
    line(1, "Reserve factor 1", { color: INK, width: 1.5 }),
    line(2, "Reserve factor 2", { color: GREY, width: 1.5, dash: "dash" }),
    shaft,
  ];
  const text = `factor ${atMost ? "at most " : ""}${number(reserveFactor, 2)}`;
  return chart(key, `Goodman diagram: reserve ${text}`, traces, {
    x: { title: "equivalent mean stress, MPa", rangemode: "tozero" },
    y: { title: "amplitude × notch factor, MPa", rangemode: "tozero" },
    height: 330,
    annotations: [
      {
        x: point.mean_mpa,
        y: point.amplitude_mpa,
        text,
        ax: 20,
        ay: -20,
        xanchor: "left",
        arrowwidth: 1,
        standoff: 6,
        bgcolor: "#fff",
      },
    ],
  });
}
