// The pieces that several pages are made of.

import { address, download, token, withQuery } from "./api.js";
import { h } from "./dom.js";
import { NONE, ago, amount, nameOf, number, sentence, unitOf, when } from "./format.js";

export const note = (...text) => h("p.note", text);
export const tag = (text) => h("span.tag", text);
export const small = (...text) => h("small", text);
export const card = (title, ...body) => h("section.card", { "data-key": title }, h("h2", title), body);
export const columns = (...cards) => h("div.columns", cards);

// Each severity has its own shape and word as well as its colour.
export const badge = (severity, text = sentence(severity)) => h(`span.badge.${severity}`, text);

// Rows are lists of cells, or made by `row`. A heading that begins with ">" is that of a column of numbers.
export function table(headings, rows, ifEmpty) {
  if (!rows.length) return ifEmpty && note(ifEmpty);
  const labels = headings.map((text) => text.replace(/^>/, ""));
  const kind = (at) => (headings[at].startsWith(">") ? ".number" : "");
  const cell = (content, at) => h(`td${kind(at)}`, { "data-label": labels[at] }, content);
  const head = labels.map((text, at) => h(`th${kind(at)}`, { scope: "col" }, text));
  const body = rows.map((cells) => h("tr", cells.attributes ?? {}, cells.map(cell)));
  // A keyboard must be able to scroll a table that is too wide.
  return h("div.scroll", { tabindex: 0 }, h("table", h("thead", h("tr", head)), h("tbody", body)));
}

// On a phone, each row of this one becomes a block, with a line for each cell.
export const wideTable = (...parts) => h("div.wide", table(...parts));

export const row = (attributes, cells) => Object.assign(cells, { attributes });

// Each is [label, value, remark].
const fact = ([label, value, remark]) => h("div", h("dt", label), h("dd", value, remark && small(remark)));
export const tiles = (...each) => h("dl.tiles", each.filter(Boolean).map(fact));
export const facts = (...each) => h("dl.facts", each.filter(Boolean).map(fact));

// Links that set one key of the page's query. Each option is [value, text].
export function choices(view, label, key, options, chosen, dropped = {}) {
  const link = ([value, text]) =>
    h("a", { href: view.with({ [key]: value, cursor: null, ...dropped }), "aria-current": value === chosen && "true" }, text);
  return h("nav.choices", { "aria-label": label }, options.map(link));
}

// A list `isCut` if it begins at the time `at` of the address.
export function paging(view, page, isCut = false) {
  return h(
    "p.links",
    (view.query.cursor || isCut) && h("a", { href: view.with({ cursor: null, ...(isCut && { at: null }) }) }, "Newest"),
    page.next_cursor && h("a", { href: view.with({ cursor: page.next_cursor }) }, "Older"),
  );
}

export function fileLink(text, path, query) {
  const onclick = (event) => {
    if (!token()) return;
    event.preventDefault();
    download(path, query).catch((problem) => alert(`The download failed: ${problem.message}`));
  };
  return h("a", { href: address(path, query), target: path.endsWith("report") && "_blank", onclick }, text);
}

export const alarmLink = (alarm, ...text) => h("a", { href: withQuery("#/alarms", { id: alarm.id }) }, text);

// What a failed sensor hides: the word, and under it the cause and since when.
export const causeOf = (fault) => `${fault.channel} ${fault.text}`;
export const sinceOf = (fault) => `since ${when(fault.since)}`;
export const blind = (fault, remark) =>
  h("div.unseen", badge("blind"), small(causeOf(fault)), small(sinceOf(fault)), remark && small(remark));

export const faultBadge = (fault) => badge("blind", fault.status === "good" ? "Many repairs" : sentence(fault.status));

// One line for a card whose figures are blind or clipped.
export function faultNote(fault, ...more) {
  const word = badge("blind", fault.status === "clipped" ? "Clipped" : "Blind");
  return h("p.fault", word, ` ${causeOf(fault)}, ${sinceOf(fault)}. `, more);
}

// The fault that blinds a field of the drive's status, if one does.
export const blinding = (drive, field) => drive.faults[drive.blind[field]];

// A mill's state is blind only if no drive that sends can tell it.
export function stateBlinding(mill) {
  const faults = Object.values(mill.drives)
    .filter((drive) => !drive.stale)
    .map((drive) => blinding(drive, "state"));
  return faults.every(Boolean) ? faults[0] : undefined;
}

export function severityOf(value, limits) {
  const over = (limit) => limit !== null && Math.abs(value) > limit;
  return over(limits.critical) ? "critical" : over(limits.warning) ? "warning" : "";
}

// A figure, and under it a bar with a tick at each limit.
export function gauge(value, limits, decimals, remark, atLeast) {
  if (value === null) return h("div.gauge", h("b", NONE), small(remark));
  const levels = [limits.warning, limits.critical].filter((limit) => limit !== null);
  const at = (level) => `${Math.min((100 * Math.abs(level)) / (1.25 * Math.max(...levels)), 100).toFixed(1)}%`;
  const severity = severityOf(value, limits);
  const sign = severity && h(`span.sign.${severity}`, { role: "img", "aria-label": `over the ${severity} limit` });
  return h(
    `div.gauge.${severity}`,
    atLeast && h("span.bound", "at least "),
    h("span", sign, h("b", number(value, decimals)), ` ${unitOf(limits.unit)}`),
    h(
      "div.bar",
      h("span", { style: `width:${at(value)}` }),
      levels.map((level) => h("i", { style: `left:${at(level)}` })),
    ),
    small(`limits ${levels.map((level) => number(level)).join(" / ")}`),
    remark && small(remark),
  );
}

// Of a mill or a drive. An old state is never shown as if it were the present one.
export function stateOf({ state, stale }, dataTime, fault) {
  if (!dataTime) return badge("stale", "No data yet");
  if (!stale) return fault ? blind(fault) : nameOf(state);
  return [badge("stale", "Stale"), small(`last known: ${nameOf(state).toLowerCase()}`)];
}

export function lifeOf(fatigue) {
  if (!fatigue) return [h("b", NONE), small("no shaft is described")];
  if (fatigue.cracked) return [h("b", "Cracked"), small(fatigue.reason)];
  if (fatigue.blind) return blind(fatigue.blind);
  if (fatigue.life_years === null) return [h("b", NONE), small(fatigue.reason)];
  // Rounded down, so that 100 % means all of it.
  const measured = `${amount(Math.floor(10 * fatigue.coverage_pct) / 10, "%")} measured`;
  return [h("b", fatigue.life), fatigue.provisional && [" ", tag("provisional")], small(measured)];
}

// The four key figures, as [label, gauge]. Of several drives, the one that is worst is shown and named.
// A blind drive is worse than one within its limits.
export function keyFigures(mill, drives) {
  const worst = (field, rule, series, decimals, missing) => {
    const size = (name) => Math.abs(mill.drives[name][field] ?? 0) / (mill.drives[name].limits[rule].warning ?? 1);
    const known = drives.filter((name) => mill.drives[name][field] !== null);
    const unseen = drives.find((name) => field in mill.drives[name].blind);
    const name = known.reduce((a, b) => (size(b) > size(a) ? b : a), known[0]);
    if (unseen && !(name && severityOf(mill.drives[name][field], mill.drives[name].limits[rule]))) {
      return blind(blinding(mill.drives[unseen], field), drives.length > 1 && `drive ${unseen}`);
    }
    if (!name) return gauge(null, null, 0, missing);
    const drive = mill.drives[name];
    const latest = series ? drive.latest[series] : { stale: drive.stale, time: drive.data_time };
    const remarks = [drives.length > 1 && `drive ${name}`, latest.stale && ago(latest.time)];
    if (unseen) remarks.push(`drive ${unseen} is blind`);
    const atLeast = drive.at_least.includes(field);
    const shown = gauge(drive[field], drive.limits[rule], decimals, remarks.filter(Boolean).join(" · "), atLeast);
    if (latest.stale) Object.assign(shown, { title: `From ${when(latest.time)}` }).classList.add("old");
    return shown;
  };
  const heard = Object.values(mill.drives).some((drive) => drive.data_time);
  return [
    ["Bending range", worst("bending_range_mpa", "bending_range", "bending_range", 0, "not measured")],
    ["Peak torque, 24\u00a0h", worst("peak_torque_pct", "peak_torque", null, 0, "not measured")],
    [
      "Starts, 30 days",
      gauge(heard ? mill.starts_30d : null, mill.drives[drives[0]].limits.start_count, 0, !heard && "no data"),
    ],
    ["Pinion Delta-T", worst("delta_t_k", "delta_t", "delta_t", 1, "not measured")],
  ];
}
