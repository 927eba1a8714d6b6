// A drive's trends, with the limits and the marks drawn in.

import { LINES, PALE, chart, limitLines, plain } from "../charts.js";
import { local, nameOf, unitOf } from "../format.js";
import { card, faultNote, note } from "../parts.js";
import { marksOn } from "./marks.js";

const TEMPERATURES = ["pinion_temp_de", "pinion_temp_mid", "pinion_temp_nde"];
// Any other channel gets a panel of its own.
const IN_OTHER_PANELS = /^(motor|pinion)_(torque|bending|speed|temp_(de|mid|nde))$|_trunnion_/;

function trunnionPanel({ trunnion, station, allowable_stress_mpa, blind }) {
  const key = station ? `${trunnion}_${station}` : trunnion;
  return {
    title: `Thermal stress of the ${trunnion} trunnion${station ? ` at ${station}` : ""}`,
    series: [`trunnion_stress_inner_${key}`, `trunnion_stress_outer_${key}`],
    names: ["Inside", "Outside"],
    limits: { allowable: allowable_stress_mpa },
    signed: true,
    faults: blind ? [blind] : [],
  };
}

// Of two channels that tell the same: the first, unless only the second has been heard or can still see.
function betterOf(drive, first, second) {
  const worth = (name) => (name in drive.latest ? (drive.latest[name].blind ? 1 : 2) : 0);
  return worth(second) > worth(first) ? second : first;
}

// The faults that blind a panel's series or clip them. A figure that was blind from the first has no series yet.
function faultsOf(drive, { series, field }) {
  const clipped = (name) => (name === "bending_range" ? ["pinion_bending"] : ["pinion_torque", "motor_torque"]);
  const channels = series.flatMap((name) => {
    if (drive.channels.includes(name)) return name;
    return drive.latest[name]?.at_least
      ? clipped(name).filter((channel) => drive.health[channel] === "clipped")
      : drive.latest[name]?.blind;
  });
  return [...new Set([drive.blind[field], ...channels])]
    .map((channel) => drive.faults[channel])
    .filter((fault) => fault && fault.status !== "good");
}

// `band` also shows the lowest and highest value of each point. `rated` turns kNm into %.
// With `only`, they are the panels of those series, which may be ones that the Trends page leaves out.
export function panelsOf(mill, drive, stations, only) {
  const { limits } = drive;
  const chosen = (...pair) => (only ? pair : [betterOf(drive, ...pair)]);
  const torquePanel = (name) => ({
    title: nameOf(name),
    series: [name],
    limits: limits.peak_torque,
    band: true,
    signed: true,
    rated: mill.rated_torque_knm[name],
  });
  return [
    {
      title: "Bending range",
      series: ["bending_range"],
      field: "bending_range_mpa",
      limits: limits.bending_range,
      band: true,
    },
    ...chosen("pinion_torque", "motor_torque").map(torquePanel),
    ...(only ? [{ title: "Pinion bending at the gauge", series: ["pinion_bending"], band: true, free: true }] : []),
    { title: "Pinion temperatures", series: TEMPERATURES, free: true },
    {
      title: "Pinion Delta-T (drive end less non-drive end)",
      series: ["delta_t"],
      field: "delta_t_k",
      limits: limits.delta_t,
      band: true,
      signed: true,
    },
    {
      title: "Pinion torque oscillation",
      series: ["pinion_oscillation"],
      limits: limits.torque_oscillation,
      band: true,
    },
    ...(only ? [{ title: "Motor torque oscillation", series: ["motor_oscillation"], band: true }] : []),
    ...chosen("pinion_speed", "motor_speed").map((name) => ({ title: only ? nameOf(name) : "Speed", series: [name] })),
    { title: "Load sharing", series: ["load_sharing"], limits: limits.load_sharing, signed: true },
    { title: "Shaft power of this drive", series: ["shaft_power"] },
    { title: "Cam contact stress", series: ["cam_stress"] },
    ...stations.map(trunnionPanel),
    ...drive.channels
      .filter((name) => !IN_OTHER_PANELS.test(name))
      .map((name) => ({
        title: drive.titles[name] ?? nameOf(name),
        series: [name],
        names: [drive.titles[name]],
        limits: Object.values(limits).find((each) => each.figure === name),
        free: true,
      })),
  ]
    .filter((panel) => !only || panel.series.some((name) => only.includes(name)))
    .map((panel) => ({ faults: faultsOf(drive, panel), ...panel }))
    .map((panel) => ({ ...panel, series: panel.series.filter((name) => name in drive.latest) }))
    .filter((panel) => panel.series.length || panel.faults.length);
}

// A line is broken where points are missing. Values may come more slowly than the points are wide.
function runsOf(points, resolution_s) {
  const times = points.map((point) => Date.parse(point.time));
  const steps = times
    .slice(1)
    .map((time, at) => time - times[at])
    .sort((a, b) => a - b);
  const usual_ms = Math.max(1000 * resolution_s, Math.min(steps[steps.length >> 1] ?? 0, 600_000));
  const runs = [];
  points.forEach((point, at) => {
    if (!at || times[at] - times[at - 1] > 1.9 * usual_ms) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

function tracesOf(panel, series, at, resolution_s, unit) {
  const runs = runsOf(series.points, resolution_s);
  const scale = panel.rated ? 100 / panel.rated : 1;
  const broken = (pick) => runs.flatMap((run) => [...run.map(pick), null]);
  const x = broken((point) => local(point.time));
  const mean = {
    x,
    y: broken((point) => scale * point.mean),
    name: plain(panel.names?.[panel.series.indexOf(series.name)] ?? nameOf(series.name)),
    mode: "lines+markers",
    line: LINES[at % LINES.length],
    // A point without neighbours makes no line.
    marker: { size: runs.flatMap((run) => [...run.map(() => (run.length > 1 ? 0 : 5)), 0]), line: { width: 0 } },
    hovertemplate: `%{y:.1f} ${unit}`,
  };
  if (!runs.some((run) => run.length === 1)) mean.mode = "lines";
  if (!panel.band) return [mean];
  const outline = (pick) =>
    runs.flatMap((run) => [...run.map((p) => pick(p, "max")), ...run.map((p) => pick(p, "min")).reverse(), null]);
  const band = {
    x: outline((point) => local(point.time)),
    y: outline((point, end) => scale * point[end]),
    mode: "lines",
    fill: "toself",
    fillcolor: PALE,
    line: { color: "#b4bbc5", width: 1 },
    hoverinfo: "skip",
    showlegend: false,
  };
  const highest = { x, y: broken((point) => scale * point.max), name: "Highest", mode: "lines", line: { width: 0 } };
  return [band, { ...highest, hovertemplate: mean.hovertemplate, showlegend: false }, mean];
}

export function trendCards(panels, trends, key, marks, onzoom) {
  return panels.map((panel) => {
    const found = trends.items.filter((series) => panel.series.includes(series.name) && series.points.length);
    const faults = panel.faults.map((fault) => faultNote(fault));
    if (!found.length) return card(panel.title, faults, note("There is no trend for this span."));
    const unit = panel.rated ? "%" : unitOf(found[0].unit);
    // A limit holds for either sign, and is drawn on each side that the data leans to.
    const means = found.flatMap((series) => series.points.map((point) => point.mean));
    const negative = panel.signed && Math.min(...means) < -0.25 * Math.max(...means);
    const traces = found.flatMap((series, at) => tracesOf(panel, series, at, trends.resolution_s, unit));
    const limits = limitLines(panel.limits, negative ? [1, -1] : [1]);
    const marked = marksOn(marks, panel.series, trends.until);
    return card(
      panel.title,
      faults,
      chart(key, `Trend of ${panel.title}`, [...traces, ...marked.traces], {
        x: { type: "date", range: [local(trends.since), local(trends.until)] },
        y: { title: panel.rated ? "% of rated" : unit, rangemode: panel.free ? "normal" : "tozero", domain: [0, 0.92] },
        height: 230,
        hovermode: "x unified",
        showlegend: found.length > 1 || panel.free === true,
        yaxis2: marked.yaxis2,
        shapes: [...limits.shapes, ...marked.shapes],
        annotations: limits.annotations,
        onzoom,
      }),
    );
  });
}
