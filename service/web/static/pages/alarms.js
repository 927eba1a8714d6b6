// Open alarms, past ones, the journal, and one alarm with its evidence and its own journal.

import { Problem, all, get, items } from "../api.js";
import { h } from "../dom.js";
import { amount, local, nameOf, number, share, when, words } from "../format.js";
import {
  alarmLink,
  badge,
  card,
  choices,
  faultNote,
  fileLink,
  note,
  paging,
  row,
  sinceOf,
  small,
  wideTable,
  tag,
  tiles,
} from "../parts.js";
import { buttons, isAside } from "./alarm_actions.js";
import { evidenceOf } from "./evidence.js";

export const REFRESH_S = 10;
const LISTED = 50;
const MOST_FAULTY = 20;
const LISTS = [
  ["open", "Open"],
  ["all", "History"],
  ["journal", "Journal"],
];
let knownMills = null;

// Names change only with the configuration, and reading a large fleet is slow.
async function readMills() {
  knownMills ??= new Map((await all("mills")).map((mill) => [mill.id, mill]));
  return knownMills;
}

const millName = (mills, id) => mills.get(id)?.name ?? id;
const placeOf = (mills, { mill, drive }) =>
  millName(mills, mill) + (drive && Object.keys(mills.get(mill)?.drives ?? {}).length > 1 ? `, drive ${drive}` : "");

// A sensor fault or a wrong clock holds no value against a limit.
function reading({ rule, value, limit, unit, bound }) {
  if (rule === "sensor_fault" || rule === "clock") return null;
  const shown = (figure) => (unit === "damage" ? `${share(figure)} used` : amount(figure, unit));
  return `${bound ? `${bound} ` : ""}${shown(value)}, limit ${shown(limit)}`;
}

function stateOf(alarm) {
  if (alarm.state === "shelved") return `Shelved until ${when(alarm.shelved_until)}`;
  if (alarm.suppressed_by) return ["Suppressed by a ", alarmLink({ id: alarm.suppressed_by }, "sensor fault")];
  return nameOf(alarm.state);
}

// The mills as they stand now, of those among the alarms that have a sensor at fault. `mills` may be old.
async function withFaults(mills, alarms) {
  const faults = alarms.filter((alarm) => alarm.rule === "sensor_fault" && alarm.active && mills.has(alarm.mill));
  const ids = [...new Set(faults.map((alarm) => alarm.mill))].slice(0, MOST_FAULTY);
  const fresh = await Promise.all(ids.map((id) => get(`mills/${id}`)));
  return new Map([...mills, ...fresh.map((mill) => [mill.id, { ...mill, fresh: true }])]);
}

// The fault that an active alarm tells of, and the one that blinds its figure.
function faultsOf(mills, alarm) {
  const mill = mills.get(alarm.mill);
  const drive = alarm.active && mill?.fresh && mill.drives[alarm.drive];
  if (!drive) return {};
  if (alarm.rule === "sensor_fault") return { own: drive.faults[alarm.subject] };
  return { blinding: drive.faults[drive.latest[drive.limits[alarm.rule]?.figure]?.blind] };
}

function alarmItem(view, mills, alarm, alone) {
  const { own, blinding } = faultsOf(mills, alarm);
  const headline = own ? `${own.status === "good" ? "many repairs" : own.status} ${sinceOf(own)}` : reading(alarm);
  const kind = alarm.active && !isAside(alarm) ? alarm.severity : "past";
  const place = placeOf(mills, alarm);
  const remarks = [
    `Raised ${local(alarm.raised_at)}`,
    alarm.cleared_at && `cleared ${local(alarm.cleared_at)}`,
    isAside(alarm) && alarm.active && "the condition still holds",
    alarm.occurrences > 1 && `${alarm.occurrences} times`,
    alarm.latched && alarm.active && "stays until acknowledged",
  ];
  return h(
    `article.alarm.${kind}`,
    { "data-key": alarm.id },
    h(
      "div",
      h(
        "h2",
        badge(kind, words(alarm.severity)),
        " ",
        alarmLink(alarm, alarm.title),
        alarm.subject && ` (${alarm.subject})`,
      ),
      h(
        "p",
        h("a", { href: `#/mills/${alarm.mill}${alarm.drive ? `?drive=${alarm.drive}` : ""}` }, place),
        " ",
        mills.get(alarm.mill)?.simulated && tag("simulated"),
        headline && [" · ", h("b", headline)],
      ),
      blinding && faultNote(blinding, "The alarm stays as it is until the sensor works again."),
      (alone || alarm.state !== "normal" || !headline) && h("p.advice", alarm.advice),
      small(remarks.filter(Boolean).join(" · ")),
    ),
    h(
      "div.handling",
      h(alarm.state === "unacknowledged" ? "b" : "span", stateOf(alarm)),
      buttons(view, alarm, place, alone),
    ),
  );
}

function journalTable(mills, entries) {
  const line = (entry) =>
    row({ "data-key": entry.id }, [
      h("span.time", local(entry.time)),
      placeOf(mills, entry),
      entry.alarm_id
        ? [
            alarmLink({ id: entry.alarm_id }, nameOf(entry.details.rule)),
            small([entry.details.severity, reading(entry.details)].filter(Boolean).join(", ")),
          ]
        : "",
      words(entry.action),
      entry.who,
      entry.why,
    ]);
  return wideTable(
    ["Time", "Mill", "Alarm", "What happened", "Who", "Why"],
    entries.map(line),
    "The journal is empty.",
  );
}

// Those that call come first, and of those the critical and the unacknowledged. Within a rank the newest is first.
const rank = (alarm) =>
  4 * (!alarm.active || isAside(alarm)) + 2 * (alarm.severity !== "critical") + (alarm.state !== "unacknowledged");

async function listing(view, mills, list) {
  const { mill, cursor } = view.query;
  if (list === "open") {
    const open = (await all("alarms", { mill })).sort((a, b) => rank(a) - rank(b));
    const current = await withFaults(mills, open);
    return open.length ? open.map((alarm) => alarmItem(view, current, alarm)) : h("p.card", "No alarm is open.");
  }
  if (list === "journal") {
    const page = await get("journal", { mill, cursor, limit: LISTED });
    return card("Journal", journalTable(mills, page.items), paging(view, page));
  }
  const [page, load] = await Promise.all([
    get("alarms", { mill, cursor, state: "all", limit: LISTED }),
    get("alarms/load", { mill }),
  ]);
  const current = await withFaults(mills, page.items);
  return [
    tiles(
      ["Alarms in 7 days", number(load.count, 0), `${load.critical_count} critical`],
      ["Most in 10 minutes", number(load.peak_per_10_min, 0), "over 10 is a flood"],
      ["Standing for over 24 h", number(load.standing.length, 0), "the usual target is under 5"],
      ["Chattering", number(load.chattering.length, 0), "the usual target is none"],
    ),
    page.items.length ? page.items.map((alarm) => alarmItem(view, current, alarm)) : note("No alarm has been raised."),
    paging(view, page),
  ];
}

async function oneAlarm(view, mills, id) {
  if (!/^\d+$/.test(id)) throw new Problem(404, "there is no such alarm");
  const [alarm, page] = await Promise.all([
    get(`alarms/${id}`),
    get("journal", { alarm_id: id, cursor: view.query.cursor, limit: LISTED }),
  ]);
  const faults = await items("alarms", { mill: alarm.mill, rule: "sensor_fault", active: true });
  return [
    h("div.title", h("h1", `Alarm ${id}`), h("a", { href: "#/alarms" }, "All open alarms")),
    alarmItem(view, await withFaults(mills, faults), alarm, true),
    await evidenceOf(view, alarm, reading(alarm)),
    card("Its journal", journalTable(mills, page.items), paging(view, page)),
  ];
}

export async function render(view) {
  const { id, mill } = view.query;
  const mills = await readMills();
  if (id) return oneAlarm(view, mills, id);
  const list = LISTS.some(([each]) => each === view.query.list) ? view.query.list : "open";
  return [
    h(
      "div.title",
      h("h1", mill ? `Alarms of ${millName(mills, mill)}` : "Alarms"),
      mill && h("a", { href: view.with({ mill: null, cursor: null }) }, "All mills"),
    ),
    h("div.toolbar", choices(view, "List", "list", LISTS, list), fileLink("Alarms as CSV", "alarms.csv", { mill })),
    await listing(view, mills, list),
    list !== "journal" && note("The value of an alarm is the worst that it has reached, and not the present one."),
  ];
}
