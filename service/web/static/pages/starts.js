// A mill's starts: one of them in detail, and all of them in a list.

import { get } from "../api.js";
import { LINES, chart, limitLines } from "../charts.js";
import { h } from "../dom.js";
import { NONE, ago, amount, duration, local, nameOf, number, when, words } from "../format.js";
import {
  badge,
  card,
  choices,
  columns,
  facts,
  fileLink,
  keyFigures,
  note,
  paging,
  row,
  severityOf,
  table,
  tiles,
} from "../parts.js";
import { openMill } from "./mill_frame.js";
import { gaugesCard } from "./no_gauges.js";
import { closeUp, overview, readWaveform, shaftOf } from "./waveforms.js";

export const REFRESH_S = 10;
const LISTED = 30;
const OVERLAID = 3;
const SHOCKS = { switch_on: "Switch-on peak", short_circuit: "Short-circuit peak" };
const CHARGES = {
  cascaded: ["Cascaded"],
  locked: ["Locked", "it held on past 60°"],
  unknown: [NONE, "the signals cannot tell whether it cascaded"],
};

function peak(report, shock, limits) {
  const value = report[`${shock}_peak_pct`];
  const text = `${report.at_least && value !== null ? "≥ " : ""}${amount(value, "%", 0)}`;
  const severity = severityOf(value, limits);
  return severity ? badge(severity, text) : text;
}

function outcome(report) {
  const remarks = [report.quick_restart && "quick restart", report.rolled_back && "rolled back"];
  if (report.charge === "locked") remarks.push("locked charge");
  return [words(report.outcome), ...remarks.filter(Boolean)].join(", ");
}

// If no stop was seen, only the measured rest is known, and a few seconds of that say nothing.
function standstill({ standstill_h, standstill_at_least }) {
  if (standstill_h === null || (standstill_at_least && standstill_h < 0.1)) return NONE;
  return `${standstill_at_least ? "≥ " : ""}${amount(standstill_h, "h", 1)}`;
}

function summary(report, limits) {
  const unseen = report.outcome === "in_progress" ? "not yet seen" : "not seen in the signals";
  const shock = (key) => {
    const rise = report[`${key}_rise_ms`];
    const remark = report[`${key}_peak_pct`] === null ? unseen : rise !== null && `rises in ${amount(rise, "ms", 0)}`;
    return [SHOCKS[key], peak(report, key, limits), remark];
  };
  return tiles(
    ["Start", when(report.time), outcome(report)],
    ...Object.keys(SHOCKS).map(shock),
    CHARGES[report.charge] && ["Charge", ...CHARGES[report.charge]],
    ["Run-up", amount(report.run_up_s, "s", 1), report.run_up_s === null && unseen],
    report.resonance && [
      "Resonance in the run-up",
      amount(report.resonance.range_pct, "%", 0),
      `range, at ${amount(report.resonance.after_s, "s", 0)}`,
    ],
    ["Stood before it", standstill(report), standstill(report) === NONE && "the stop was not seen"],
  );
}

function comparison({ survey, history, trend }) {
  const signed = (value, decimals) => `${value > 0 ? "+" : ""}${number(value, decimals)}`;
  const slope = trend && `${signed(trend.pct_per_start, 1)} % a start, over ${trend.starts} starts`;
  const reach = trend?.starts_to_limit ? `; at the limit in ${trend.starts_to_limit} more` : "";
  return facts(
    survey
      ? [
          "Published survey",
          `${number(survey.mean_pct, 0)} ± ${amount(survey.deviation_pct, "%", 0)}`,
          `this start is ${amount(survey.scaled_pct, "%", 0)} on that scale`,
        ]
      : ["Published survey", "No comparison", "it needs a surveyed starter and a steady torque"],
    history
      ? ["Earlier starts", amount(history.median_pct, "%", 0), `the median of ${history.starts}`]
      : ["Earlier starts", "Too few"],
    trend
      ? ["Trend", trend.rising ? badge("warning", "Rising") : "Not rising", slope + reach]
      : ["Trend", "Too few starts"],
  );
}

// The first of `reports` in detail, and laid over the others.
export async function startCards(view, { mill, name, drive, path }, reports) {
  const [report] = reports;
  const channels = ["pinion_torque", "motor_torque"].filter((channel) => drive.channels.includes(channel));
  const channel = channels.includes(view.query.shaft) ? view.query.shaft : channels[0];
  const read = (each) => channel && readWaveform(path, each, channel, mill.rated_torque_knm[channel]);
  const [own, ...earlier] = await Promise.all(reports.map(read));
  const waves = [own, ...earlier.filter(Boolean)];
  const key = `${name} ${report.time} ${channel}`;
  const shockOf = {
    switch_on: (each) => shaftOf(each, channel)?.switch_on,
    short_circuit: (each) =>
      shaftOf(each, channel)?.short_circuits.toSorted((a, b) => Math.abs(b.peak_pct) - Math.abs(a.peak_pct))[0],
  };
  const shockCard = ([shock, title]) =>
    report.comparison[shock] &&
    card(
      title,
      own && shockOf[shock](report) && closeUp(key, title, waves, shockOf[shock]),
      comparison(report.comparison[shock]),
    );
  return [
    summary(report, drive.limits.peak_torque),
    card(
      "Waveform",
      h(
        "div.toolbar",
        channels.length > 1 &&
          choices(
            view,
            "Shaft",
            "shaft",
            channels.map((each) => [each, nameOf(each)]),
            channel,
          ),
        own && fileLink("Every sample as CSV", `${path}/waveforms/${own.id}`),
      ),
      own ? overview(key, waves, channel, drive.limits.peak_torque) : note("No waveform of this start is kept."),
    ),
    columns(Object.entries(SHOCKS).map(shockCard)),
  ];
}

function peaksChart(key, reports, limits) {
  const trace = ([shock, name], at) => ({
    x: reports.map((report) => local(report.time)),
    y: reports.map((report) => report[`${shock}_peak_pct`]),
    name,
    mode: "markers",
    marker: { color: LINES[at].color, size: 8, symbol: at ? "diamond-open" : "circle" },
    hovertemplate: "%{x}, %{y:.0f} %",
  });
  const traces = Object.entries(SHOCKS).map(trace);
  if (!traces.some((each) => each.y.some(Boolean))) return null;
  const layout = { x: { type: "date" }, y: { title: "% of rated", rangemode: "tozero" }, ...limitLines(limits) };
  return chart(key, "Peaks of the listed starts", traces, layout);
}

// Without gauges a start has its time, and a run-up only if a speed is measured.
function plainList(view, { mill, name, drive }, page) {
  const reports = page.items.map((start) => start.drives[name]);
  const hasSpeed = reports.some((report) => report.run_up_s !== null);
  const before = (at) => page.items[at + 1] && (Date.parse(reports[at].time) - Date.parse(reports[at + 1].time)) / 1000;
  const line = (report, at) => [
    h("span.time", when(report.time)),
    before(at) ? duration(before(at)) : h("span.quiet", page.next_cursor ? "See older" : "First on record"),
    ...(hasSpeed ? [amount(report.run_up_s, "s", 1), standstill(report)] : []),
  ];
  const headings = ["Time", ">Since the start before", ...(hasSpeed ? [">Run-up", ">Stood"] : [])];
  const [, , starts] = keyFigures(mill, [name]);
  return [
    tiles(starts, !view.query.cursor && !view.query.at && ["Latest start", when(reports[0].time), ago(reports[0].time)]),
    columns(
      card(
        "All starts",
        table(headings, reports.map(line)),
        paging(view, page, "at" in view.query),
        h("p.links", fileLink("Starts as CSV", `mills/${mill.id}/starts.csv`)),
      ),
      gaugesCard(drive),
    ),
  ];
}

export async function render(view) {
  const opened = await openMill(view);
  const { mill, name, drive, frame } = opened;
  // A link to one start may give its time, and the list then begins there.
  const to = Date.parse(view.query.at) ? new Date(Date.parse(view.query.at) + 1000).toISOString() : null;
  const page = await get(`mills/${mill.id}/starts`, { limit: LISTED, cursor: view.query.cursor, to });
  if (!page.items.length) return [frame, card("Starts", note("No start has been seen."))];
  const chosen = Math.max(
    page.items.findIndex((start) => String(start.id) === view.query.start),
    0,
  );
  const reports = page.items.map((start) => start.drives[name]);
  if (!drive.has_gauges && !reports.some((report) => report.switch_on_peak_pct ?? report.short_circuit_peak_pct)) {
    return [frame, plainList(view, opened, page)];
  }
  const limits = drive.limits.peak_torque;
  const line = (report, at) =>
    row({ "data-key": page.items[at].id, "aria-current": at === chosen && "true" }, [
      h("a.time", { href: view.with({ start: page.items[at].id }), onclick: () => scrollTo(0, 0) }, when(report.time)),
      peak(report, "switch_on", limits),
      amount(report.switch_on_rise_ms, "ms", 0),
      peak(report, "short_circuit", limits),
      amount(report.run_up_s, "s", 1),
      standstill(report),
      outcome(report),
    ]);
  return [
    frame,
    await startCards(view, opened, reports.slice(chosen, chosen + 1 + OVERLAID)),
    card(
      "All starts",
      peaksChart(`${name} ${view.query.cursor}`, reports, limits),
      table(["Time", ">Switch-on", ">Rise", ">Short circuit", ">Run-up", ">Stood", "Outcome"], reports.map(line)),
      note("Torques are in % of rated, on the pinion shaft where it is measured. A dash: the signals did not show it."),
      paging(view, page, "at" in view.query),
      fileLink("Starts as CSV", `mills/${mill.id}/starts.csv`),
    ),
  ];
}
