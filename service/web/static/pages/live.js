// The last seconds of each channel at full rate, and the bending range in figures that can be read at the pinion.

import { get, items } from "../api.js";
import { INK, chart } from "../charts.js";
import { h } from "../dom.js";
import { NONE, ago, amount, local, nameOf, now, number, sentence, unitOf, when } from "../format.js";
import { badge, blind, blinding, card, columns, facts, faultNote, note, severityOf, small } from "../parts.js";
import { openMill } from "./mill_frame.js";
import { workButton } from "./work_forms.js";

export const REFRESH_S = 0.7;
// Most of a request's time is spent waiting for the worker, and so is no sign of a busy server.
export const PAUSE_FACTOR = 0.5;
const FIRST = ["pinion_bending", "pinion_torque", "motor_torque"];
// A mill that has run for longer than this since its last stop is not in the middle of a job.
const TRIAL_RUN_MS = 2 * 3600_000;
const KEPT_MS = 20_000;
const iso = (ms) => new Date(ms).toISOString();
let known = {};

// Unless the address says otherwise, a job began at the stop that is going on or has just ended, or else begins now.
async function jobStart(view, { drive, path }) {
  if (!Number.isNaN(Date.parse(view.query.job))) return view.query.job;
  const isUnderWay = drive.state !== "steady" || now() - Date.parse(drive.since) < TRIAL_RUN_MS;
  const [stop] = isUnderWay ? await items(`${path}/stops`, { limit: 1 }) : [];
  const job = stop?.time ?? drive.data_time;
  // So that it outlasts a reload. Another page may have been opened meanwhile.
  if (job && location.hash === view.hash) history.replaceState(null, "", view.with({ job }));
  return job;
}

async function rangeBefore(path, job) {
  if (known.key !== `${path} ${job}` || !known.before || performance.now() - known.at > KEPT_MS) {
    const { before } = await get(`${path}/alignment`, { at: job });
    known = { key: `${path} ${job}`, at: performance.now(), before: before.bending_range_mpa };
  }
  return known.before;
}

function large(label, value, atLeast, kind, ...remarks) {
  const shown = value === null ? h("b", NONE) : [atLeast && small("at least"), h("b", number(value, 0)), " MPa"];
  return h(`div.large.${kind}`, h("dt", label), h("dd", shown, remarks));
}

function presentRange(drive, isLive) {
  const [fault, latest] = [blinding(drive, "bending_range_mpa"), drive.latest.bending_range];
  if (fault) return h("div.large", h("dt", "Bending range now"), h("dd", blind(fault)));
  // The last figure of a mill that stands, or whose samples have ended, must not pass for the present one.
  const isRecent = latest && Date.parse(drive.data_time) - Date.parse(latest.time) < 15_000;
  if (!isLive || !isRecent || drive.state !== "steady") {
    const why = isLive ? "It is measured in steady running." : "The samples are not live.";
    const last = latest && ` The last was ${amount(latest.value, "MPa", 0)}, dated ${local(latest.time)}.`;
    return large("Bending range now", null, false, "", small(why, last));
  }
  const limits = drive.limits.bending_range;
  const severity = severityOf(latest.value, limits);
  const levels = [limits.warning, limits.critical].filter(Boolean).join(" / ");
  const isDoubted = drive.doubted.includes("pinion_bending");
  return large(
    "Bending range now",
    latest.value,
    latest.at_least,
    severity,
    small(severity && [badge(severity), " "], isDoubted && [badge("blind", "Gauge in doubt"), " "], `limits ${levels}`),
  );
}

async function bendingPart(view, opened, isLive) {
  const { drive, path } = opened;
  const job = await jobStart(view, opened);
  const before = job && (await rangeBefore(path, job));
  const from = before ? `running until ${when(before.time)}` : "none was measured";
  return [
    h(
      "dl.pair",
      presentRange(drive, isLive),
      large("Before the job", before?.value ?? null, before?.at_least, "past", small(from)),
    ),
    h(
      "div.toolbar",
      workButton(view, opened, "aligned", { since: job }),
      drive.data_time && h("a", { href: view.with({ job: drive.data_time }) }, "Begin a new job now"),
      note("The range is the mean of the last 10 s, at the notch."),
    ),
  ];
}

function signalCard(drive, live, name) {
  const [samples, unit, fault] = [live.channels[name], unitOf(live.units[name]), drive.faults[name]];
  const seen = samples.filter((value) => value !== null);
  const [low, high] = [Math.min(...seen), Math.max(...seen)];
  const mean = seen.reduce((sum, value) => sum + value, 0) / seen.length;
  const step_s = 1 / live.rate_hz;
  const trace = { x0: -samples.length * step_s, dx: step_s, y: samples, mode: "lines", line: { color: INK, width: 1 } };
  const title = drive.titles[name] ?? nameOf(name);
  return card(
    title,
    fault && fault.status !== "good" && faultNote(fault, "This is what it sends."),
    chart(`live ${name}`, `The last seconds of ${title}`, [{ ...trace, hovertemplate: `%{y:.2f} ${unit}<extra></extra>` }], {
      x: { title: "s" },
      y: { title: unit },
      height: 190,
    }),
    note(`Mean ${amount(mean, unit, 1)}, from ${number(low, 1)} to ${amount(high, unit, 1)}.`),
  );
}

function valuesCard(drive, names) {
  const line = (name) => {
    const [latest, fault] = [drive.latest[name], drive.faults[name]];
    const title = drive.titles[name] ?? nameOf(name);
    if (fault && fault.status !== "good") return [title, blind(fault)];
    if (!latest) return [title, badge("stale", "Never heard")];
    const value = amount(latest.value, latest.unit, 1);
    return [title, latest.stale ? [badge("stale", "Stale"), " ", h("i", value)] : value, ago(latest.time)];
  };
  return card("Latest values", facts(...names.map(line)));
}

export async function render(view) {
  const opened = await openMill(view);
  const { drive, path, frame } = opened;
  const isSampled = drive.has_gauges || Object.keys(drive.samples).length > 0;
  const live = isSampled ? await get(`${path}/live`) : { channels: {} };
  const place = (name) => (FIRST.includes(name) ? FIRST.indexOf(name) : FIRST.length);
  const sampled = Object.keys(live.channels).sort((a, b) => place(a) - place(b));
  const others = [...drive.channels.filter((name) => !sampled.includes(name)), ...("delta_t" in drive.latest ? ["delta_t"] : [])];
  const end = sampled.length > 0 && iso(Date.parse(live.time) + (1000 * live.channels[sampled[0]].length) / live.rate_hz);
  return [
    frame,
    live.stale && drive.data_time && h("p.notice", badge("stale", "Not live"), ` ${sentence(live.reason)}.`),
    drive.channels.includes("pinion_bending") && (await bendingPart(view, opened, !live.stale)),
    !isSampled && note("This drive has no strain gauges, so it has no waveforms and no bending range."),
    columns(
      sampled.map((name) => signalCard(drive, live, name)),
      others.length > 0 && valuesCard(drive, others),
    ),
    end && note(`${amount(live.rate_hz, "Hz")}, up to ${local(end).slice(11)}. Calibrated, and before despiking.`),
  ];
}
