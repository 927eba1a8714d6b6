// What arrives from a drive, and what was missing, mended or refused.

import { get, items } from "../api.js";
import { LINES, chart } from "../charts.js";
import { h } from "../dom.js";
import { NONE, ago, amount, counted, local, number, sentence, words } from "../format.js";
import {
  alarmLink,
  badge,
  card,
  columns,
  faultBadge,
  note,
  paging,
  sinceOf,
  small,
  table,
  tiles,
  wideTable,
} from "../parts.js";
import { openMill } from "./mill_frame.js";
import { doubtfulCard } from "./work.js";

export const REFRESH_S = 3;
const LISTED = 10;
const DRAWN = 3;
const time = (moment) => h("span.time", local(moment));
const isSampled = (drive) => drive.has_gauges || Object.keys(drive.samples).length > 0;

// Each point is one second. The median is not thrown by a second that is cut short.
function rateOf(points) {
  if (points.length < 2) return NONE;
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  const step_s = median(
    points.slice(1).map((point, at) => (Date.parse(point.time) - Date.parse(points[at].time)) / 1000),
  );
  return step_s > 1 ? `every ${amount(step_s, "s")}` : amount(median(points.map((point) => point.count)), "Hz");
}

function healthOf(drive, name, alarms) {
  const fault = drive.faults[name];
  if (fault) {
    const alarm = alarms.find((each) => each.subject === name);
    const word = alarm ? alarmLink(alarm, faultBadge(fault)) : faultBadge(fault);
    return h("div.health", word, small(`${sentence(fault.text)}, ${sinceOf(fault)}.`), small(fault.advice));
  }
  if (!(name in drive.health)) return badge("stale", "Never heard");
  if (drive.latest[name]?.stale ?? drive.stale) return badge("stale", "Stale");
  return drive.doubted.includes(name) ? ["In doubt", small("It looks wrong or is overdue.")] : "Good";
}

function channelLine(drive, name, trends, alarms) {
  const latest = drive.latest[name];
  const points = trends?.items.find((series) => series.name === name)?.points ?? [];
  const [low, high] = [Math.min(...points.map((point) => point.min)), Math.max(...points.map((point) => point.max))];
  const range = `${number(low, 1)} to ${amount(high, latest?.unit, 1)}`;
  return [
    [h("code", name), small(drive.titles[name])],
    healthOf(drive, name, alarms),
    latest ? ago(latest.time) : NONE,
    latest?.blind ? "blind" : amount(latest?.value, latest?.unit, 1),
    latest?.blind ? "blind" : points.length ? `${latest?.at_least ? "at least " : ""}${range}` : NONE,
    drive.on_change.includes(name) ? "on change" : rateOf(points),
    ...(isSampled(drive)
      ? [number(drive.samples[name], 0), number(drive.repairs[name] ?? (name in drive.samples ? 0 : null), 0)]
      : []),
  ];
}

function tagsCard(tags) {
  const line = (each) => [
    [
      h("code", each.topic),
      each.field && small("Field ", h("code", each.field)),
      each.name && small("Name ", h("code", each.name)),
    ],
    h("code", each.channel ?? each.state),
    each.last_heard ? [ago(each.last_heard), small(local(each.last_heard))] : badge("stale", "Never"),
  ];
  const unheard = tags.find((each) => each.advice);
  return card(
    "The plant's tags",
    wideTable(["Topic", "Mapped to", "Last heard"], tags.map(line)),
    unheard && note(`A tag has never been heard. ${unheard.advice}`),
  );
}

const SOURCE_STATES = { failing: ["warning", "Failing"], silent: ["stale", "Silent"], never_heard: ["stale", "Never heard"] };

function sourcesCard(sources) {
  const line = (each) => [
    each.title,
    each.state === "reading" ? "Reading" : h("div.health", badge(...SOURCE_STATES[each.state]), small(each.problem)),
    each.last_heard ? [ago(each.last_heard), small(local(each.last_heard))] : "Never",
  ];
  return card("The collector's sources", wideTable(["Source", "State", "Last report"], sources.map(line)));
}

const unitOfLoad = (channel) => (channel === "pinion_bending" ? "MPa" : "kNm");

function rawSamplesCard({ time: moment, channel, rate_hz, first_time, raw, repaired }) {
  const x = raw.map((_, at) => Date.parse(first_time) - Date.parse(moment) + (1000 * at) / rate_hz);
  const trace = (name, y, line) => ({ name, x, y, mode: "lines", line });
  return card(
    `Repair of ${channel} at ${local(moment)}`,
    chart(
      `raw-${channel}-${moment}`,
      `Raw and repaired samples of ${channel}`,
      [trace("As it came", raw, LINES[1]), trace("Repaired", repaired, LINES[0])],
      { x: { title: "ms" }, y: { title: unitOfLoad(channel) }, height: 200, showlegend: true },
    ),
    note("It hid a value over a limit."),
  );
}

export async function render(view) {
  const opened = await openMill(view);
  const { mill, name, drive, path, frame } = opened;
  const heard = drive.channels.filter((channel) => channel in drive.latest);
  const end = drive.data_time && Math.floor(Date.parse(drive.data_time) / 1000) * 1000;
  const [from, to] = [end - 60_000, end].map((ms) => new Date(ms).toISOString());
  const [trends, gaps, repairs, events, doubtful, hidden, rejects, faults] = await Promise.all([
    heard.length ? get(`${path}/trends`, { series: heard, from, to, resolution_s: 1 }) : null,
    ...["gaps", "repairs", "events", "doubtful"].map((kind) => items(`${path}/${kind}`, { limit: LISTED })),
    items(`${path}/raw-samples`, { limit: DRAWN }),
    get("rejects", { mill: mill.id, limit: LISTED, cursor: view.query.cursor }),
    items("alarms", { mill: mill.id, drive: name, rule: "sensor_fault", active: true }),
  ]);
  const good = heard.filter(
    (channel) => !drive.latest[channel].stale && drive.health[channel] === "good" && !drive.doubted.includes(channel),
  );
  const repaired = Object.values(drive.repairs).reduce((sum, count) => sum + count, 0);
  const sampled = isSampled(drive);
  const headings = ["Channel", "Health", ">Last value", ">Latest mean", ">Range, last minute", ">Rate"];
  const gapLine = (gap) => [
    time(gap.time),
    amount((Date.parse(gap.end) - Date.parse(gap.time)) / 1000, "s"),
    number(gap.samples, 0),
  ];
  const repairLine = (each) => [time(each.time), h("code", each.channel), words(each.kind), number(each.samples, 0)];
  const rejectLine = (each) => [
    time(each.time),
    h("code", each.topic),
    [each.cause, small(h("code.excerpt", each.excerpt))],
  ];
  return [
    frame,
    tiles(
      ["Good channels", `${good.length} of ${drive.channels.length}`],
      ["Newest data", drive.data_time ? ago(drive.data_time) : "None", drive.data_time && local(drive.data_time)],
      sampled && ["Gaps", number(drive.gap_count, 0)],
      sampled && ["Repairs", number(repaired, 0), "radio errors that were bridged"],
    ),
    card(
      "Channels",
      wideTable(
        sampled ? [...headings, ">Samples", ">Repairs"] : headings,
        drive.channels.map((channel) => channelLine(drive, channel, trends, faults)),
        "This drive has no channels in the configuration, so only its events count.",
      ),
      note("Values are calibrated. The last minute is the last that has data."),
    ),
    mill.sources.length > 0 && sourcesCard(mill.sources),
    drive.tags.length > 0 && tagsCard(drive.tags),
    card(
      "Rejected messages",
      wideTable(
        ["Time", "Topic", "Cause and payload"],
        rejects.items.map(rejectLine),
        "No message of this mill has been rejected.",
      ),
      paging(view, rejects),
    ),
    doubtful.length > 0 && doubtfulCard(view, opened, doubtful),
    hidden.length > 0 && columns(...hidden.map(rawSamplesCard)),
    sampled &&
      card(
        "Latest repairs",
        wideTable(["Time", "Channel", "Kind", ">Samples"], repairs.map(repairLine), "No sample has been repaired."),
      ),
    columns(
      sampled &&
        card(
          "Gaps",
          table(["From", ">Length", ">Samples lost"], gaps.map(gapLine), "No samples have been lost."),
          drive.gap_count > gaps.length && note(`The latest of ${counted(drive.gap_count, "gap")}.`),
        ),
      card(
        "Latest events",
        table(
          ["Time", "Event"],
          events.map((each) => [time(each.time), words(each.type)]),
          "No event has been sent.",
        ),
      ),
    ),
  ];
}
