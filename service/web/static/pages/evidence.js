// What an alarm rests on: how its figure stands now, its trend and waveform, its start, and the sensors behind it.

import { Problem, get, items } from "../api.js";
import { h } from "../dom.js";
import { NONE, ago, amount, local, sentence, when } from "../format.js";
import { badge, blind, card, columns, faultBadge, fileLink, note, small, table, tiles } from "../parts.js";
import { marksKey } from "./marks.js";
import { chosenDates, datesForm, zoomOf } from "./spans.js";
import { spectrumCard } from "./spectrum.js";
import { startCards } from "./starts.js";
import { panelsOf, trendCards } from "./trends.js";
import { captureChart } from "./waveforms.js";

const COMPARED_STARTS = 4;
const WITH_SPECTRUM = ["resonance", "torque_oscillation"];
const WITH_WAVEFORM = ["bending_range", "alignment_change", "torque_oscillation", "peak_torque", "locked_charge"];
const SPECTRUM_LAG_MS = 60_000;
const iso = (ms) => new Date(ms).toISOString();

function presentTile({ label, value, unit, time, stale, at_least, blind: fault }) {
  if (fault) return [`${label} now`, blind(fault)];
  if (value === null) return [`${label} now`, NONE, "not measured"];
  const shown = `${at_least ? "at least " : ""}${amount(value, unit)}`;
  return stale ? [`${label}, last measured`, h("i", shown), `${when(time)}, not now`] : [`${label} now`, shown, ago(time)];
}

function healthCard(mill, { channels, time }) {
  const several = Object.keys(mill.drives).length > 1;
  const told = (fault) => h("div.health", faultBadge(fault), small(`${sentence(fault.text)}, since ${when(fault.since)}.`));
  const now = ({ drive: name, channel, status_now }) => {
    const drive = mill.drives[name];
    if (drive.faults[channel]) return [told(drive.faults[channel]), small(drive.faults[channel].advice)];
    if (!status_now) return badge("stale", "Never heard");
    if (drive.latest[channel]?.stale ?? drive.stale) return badge("stale", "Stale");
    return drive.doubted.includes(channel) ? "In doubt" : "Good";
  };
  const line = (each) => [
    [mill.drives[each.drive].titles[each.channel] ?? each.channel, several && small(`drive ${each.drive}`)],
    each.fault_then ? told(each.fault_then) : each.status_now ? "No fault" : NONE,
    now(each),
  ];
  return card("The sensors behind it", table(["Channel", `At ${when(time)}`, "Now"], channels.map(line)));
}

async function trendParts(view, { mill, name, drive, path }, alarm, evidence) {
  const models = alarm.rule === "trunnion_stress" ? await get(`mills/${mill.id}/models`) : {};
  const panels = panelsOf(mill, drive, models.trunnions?.stations ?? [], evidence.series);
  const series = panels.flatMap((panel) => panel.series);
  if (!series.length) return [];
  const span = chosenDates(view) ?? { from: evidence.since, to: evidence.until };
  const [trends, marks] = await Promise.all([get(`${path}/trends`, { ...span, series }), get(`${path}/marks`, span)]);
  const marked = marks.items.map((mark) => ({ ...mark, isOwn: mark.kind === "alarm" && mark.id === alarm.id }));
  const key = `${alarm.id} ${view.query.from} ${view.query.to}`;
  const cards = trendCards(panels, trends, key, marked, zoomOf(view));
  return [h("div.toolbar", datesForm(view, span)), marksKey(view, marks, mill.id, name), cards.length > 1 ? columns(cards) : cards];
}

async function waveformCard({ mill, drive, path }, alarm, { waveform, start_id }) {
  if (!waveform) return WITH_WAVEFORM.includes(alarm.rule) && !start_id && card("Waveform", note("None is kept."));
  if (waveform.cause === "start" && start_id) return null;
  const bends = ["bending_range", "alignment_change"].includes(alarm.rule);
  const channels = bends ? ["pinion_bending"] : ["pinion_torque", "motor_torque"];
  const limits = alarm.rule === "peak_torque" ? drive.limits.peak_torque : null;
  return card(
    `Waveform at ${local(waveform.time)}`,
    await captureChart(path, waveform, channels, mill.rated_torque_knm, limits),
    bends && note("This is the stress at the gauge. The bending range is its swing in each turn, scaled to the notch."),
    h("p.links", fileLink("Every sample as CSV", `${path}/waveforms/${waveform.id}`)),
  );
}

async function startParts(view, opened, { start_id, time }) {
  if (!start_id || !opened.drive.has_gauges) return null;
  const query = { to: iso(Date.parse(time) + 2000), limit: COMPARED_STARTS };
  const reports = (await items(`mills/${opened.mill.id}/starts`, query)).map((start) => start.drives[opened.name]);
  return [h("h2.section", "The start, beside this mill's earlier ones"), await startCards(view, opened, reports)];
}

async function spectrumPart({ drive, path }, alarm, { time }) {
  if (!WITH_SPECTRUM.includes(alarm.rule)) return null;
  const [from, to] = [-1, 1].map((side) => iso(Date.parse(time) + side * SPECTRUM_LAG_MS));
  const [spectrum] = await items(`${path}/spectra`, { from, to, limit: 1 });
  return spectrum && spectrumCard({ ...drive, blind: {}, faults: {} }, spectrum);
}

function nextSteps(alarm, mill, name) {
  const link = (page, text) => h("a", { href: `#/mills/${mill.id}${page}?drive=${name}` }, text);
  return h(
    "p.links",
    mill.drives[name].has_gauges && link("/live", "Watch it live"),
    link("", "All trends"),
    link("/work", "Record work"),
    ["fatigue_life", "crack", "bending_range"].includes(alarm.rule) && link("/life", "Shaft life"),
    ["start_count", "start_burst"].includes(alarm.rule) && link("/starts", "The starts"),
    ["sensor_fault", "stale_data", "clock"].includes(alarm.rule) && link("/commissioning", "What arrives"),
  );
}

// `reading` is the alarm's own value and limit in words, if it has them.
export async function evidenceOf(view, alarm, reading) {
  let evidence;
  try {
    evidence = await get(`alarms/${alarm.id}/evidence`);
  } catch (problem) {
    if (!(problem instanceof Problem && problem.status === 404)) throw problem;
    return note(`No evidence can be shown: ${problem.message}.`);
  }
  const [mill, name] = [await get(`mills/${alarm.mill}`), evidence.drive];
  const opened = { mill, name, drive: mill.drives[name], path: `mills/${mill.id}/drives/${name}` };
  const parts = await Promise.all([
    trendParts(view, opened, alarm, evidence),
    waveformCard(opened, alarm, evidence),
    spectrumPart(opened, alarm, evidence),
    startParts(view, opened, evidence),
  ]);
  return [
    evidence.present && tiles(presentTile(evidence.present), reading && ["At its worst", reading]),
    nextSteps(alarm, mill, name),
    parts,
    evidence.channels.length > 0 && healthCard(mill, evidence),
  ];
}
