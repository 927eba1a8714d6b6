// One mill: its key figures, open alarms, trends and spectrum.

import { get, items } from "../api.js";
import { h } from "../dom.js";
import { ago, amount, duration, nameOf, now, when, words } from "../format.js";
import {
  alarmLink,
  badge,
  blind,
  card,
  choices,
  columns,
  facts,
  fileLink,
  keyFigures,
  lifeOf,
  note,
  tiles,
} from "../parts.js";
import { marksKey } from "./marks.js";
import { openMill } from "./mill_frame.js";
import { gaugesCard, hasDeltaT, hasLife, powerTiles } from "./no_gauges.js";
import { chosenDates, datesForm, zoomOf } from "./spans.js";
import { spectrumCard } from "./spectrum.js";
import { panelsOf, trendCards } from "./trends.js";

export const REFRESH_S = 5;
const MOST_SERIES = 50;
const DAY_S = 86_400;
const SPANS_S = new Map([
  ["1min", 60],
  ["15min", 900],
  ["1h", 3600],
  ["8h", 8 * 3600],
  ["1d", DAY_S],
  ["7d", 7 * DAY_S],
  ["30d", 30 * DAY_S],
  ["1y", 365 * DAY_S],
]);

function alarmLine(alarm, several) {
  const calling = alarm.active && ["unacknowledged", "acknowledged"].includes(alarm.state);
  return h(
    "li",
    { "data-key": alarm.id },
    badge(calling ? alarm.severity : "past", words(alarm.severity)),
    " ",
    alarmLink(alarm, alarm.title),
    alarm.subject && ` (${alarm.subject})`,
    h("span.quiet", several && alarm.drive && ` drive ${alarm.drive},`, ` ${nameOf(alarm.state).toLowerCase()}`),
  );
}

function modelCard({ title, time, figures }) {
  // The values come rounded.
  const shown = (value, unit) =>
    amount(value, unit, Math.abs(value) < 1e-4 ? undefined : (String(value).split(".")[1] ?? "").length);
  const lines = figures.map((each) =>
    each.blind
      ? [each.label, blind(each.blind)]
      : [each.label, `${each.at_least ? "at least " : ""}${shown(each.value, each.unit)}`, each.note],
  );
  return card(title, facts(...lines), time && note(`From data of ${when(time)}, ${ago(time)}.`));
}

// Unless a span is chosen, it is a month or, for a mill with less data than that, the shortest that holds it all.
async function readTrends(path, series, chosen, dates) {
  if (!series.length) return {};
  if (dates) return { query: { ...dates, series }, trends: await get(`${path}/trends`, { ...dates, series }) };
  const span = chosen || "30d";
  const until = Math.ceil(now() / 1000);
  const [from, to] = [until - SPANS_S.get(span), until].map((seconds) => new Date(1000 * seconds).toISOString());
  const query = { from, to, series };
  const trends = await get(`${path}/trends`, query);
  if (chosen) return { span, query, trends };
  const first_ms = Math.min(
    ...trends.items.flatMap(({ points }) => points.slice(0, 1)).map((point) => Date.parse(point.time)),
  );
  const shortest = [...SPANS_S].find(([, seconds]) => seconds >= Math.max(until - first_ms / 1000, 900))?.[0];
  const shorter = Number.isFinite(first_ms) && SPANS_S.get(shortest) < SPANS_S.get(span);
  return shorter ? readTrends(path, series, shortest) : { span, query, trends };
}

export async function render(view) {
  const { mill, name, drive, path, frame } = await openMill(view);
  const models = await get(`mills/${mill.id}/models`);
  const panels = panelsOf(mill, drive, models.trunnions?.stations ?? []);
  const series = panels.flatMap((panel) => panel.series).slice(0, MOST_SERIES);
  const [{ span, query, trends }, [spectrum], alarms] = await Promise.all([
    readTrends(path, series, SPANS_S.has(view.query.span) && view.query.span, chosenDates(view)),
    items(`${path}/spectra`, { limit: 1 }),
    items("alarms", { mill: mill.id }),
  ]);
  const marks = trends && (await get(`${path}/marks`, { from: trends.since, to: trends.until }));
  const spans = [...SPANS_S.keys()].map((key) => [key, key.replace(/\d+/, "$& ")]);
  const [bending, peak, starts, deltaT] = keyFigures(mill, [name]);
  return [
    frame,
    tiles(
      ...(drive.has_gauges ? [bending, peak, starts, deltaT] : [starts, hasDeltaT(drive) && deltaT]),
      hasLife(drive) && ["Shaft life left", lifeOf(drive.fatigue)],
      ...powerTiles(drive),
    ),
    alarms.length > 0 &&
      h(
        "ul.alarm-strip",
        { "aria-label": "Open alarms" },
        alarms.map((alarm) => alarmLine(alarm, Object.keys(mill.drives).length > 1)),
      ),
    trends
      ? [
          h(
            "div.toolbar",
            choices(view, "Span", "span", spans, span, { from: null, to: null }),
            datesForm(view, query),
            fileLink("Trends as CSV", `${path}/trends.csv`, query),
          ),
          marksKey(view, marks, mill.id, name),
          columns(trendCards(panels, trends, `${name} ${span ?? query.from + query.to}`, marks.items, zoomOf(view))),
          note(
            `Means over ${duration(trends.resolution_s)}; grey shading runs from lowest to highest. `,
            "Drag across a trend to zoom them all.",
          ),
        ]
      : card("Trends", note("No channel has sent anything to trend.")),
    drive.has_gauges && spectrumCard(drive, spectrum),
    columns(Object.values(models).filter(Boolean).map(modelCard), !drive.has_gauges && gaugesCard(drive)),
  ];
}
