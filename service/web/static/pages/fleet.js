// Every mill on one line, the worst first.

import { all } from "../api.js";
import { h } from "../dom.js";
import { NONE, ago, counted, nameOf } from "../format.js";
import { alarmLink, badge, keyFigures, lifeOf, note, small, stateBlinding, stateOf, tag, tiles } from "../parts.js";
import { hasDeltaT, hasLife, hasPower, powerOf } from "./no_gauges.js";

export const REFRESH_S = 5;
const LONGEST_YEARS = 100;
// A blind life is shown before another drive's, unless that is short enough to alarm by default.
const BLIND_YEARS = 5;
const faultsOf = (mill) => Object.values(mill.drives).flatMap((drive) => Object.values(drive.faults));
const hasGauges = (mill) => Object.values(mill.drives).some((drive) => drive.has_gauges);
const hasLives = (mill) => Object.values(mill.drives).some(hasLife);
const cell = (label, ...content) => h("td", { "data-label": label }, content);

// The drive whose shaft has least left. A life that is blind or cannot be told is not taken for a long one.
function weakest(mill) {
  const shafts = Object.entries(mill.drives).filter(([, drive]) => drive.fatigue);
  const years = ([, { fatigue }]) => {
    const left = Math.min(fatigue.life_years ?? LONGEST_YEARS, LONGEST_YEARS + 1);
    return fatigue.cracked ? -1 : fatigue.blind ? Math.min(left, BLIND_YEARS) : left;
  };
  const worst = shafts.sort((a, b) => years(a) - years(b))[0];
  return worst ? { name: worst[0], fatigue: worst[1].fatigue, years: years(worst) } : { years: Infinity };
}

function worstFirst(a, b) {
  const rank = (mill) => ({ critical: 0, warning: 1 })[mill.severity] ?? (mill.stale || faultsOf(mill).length ? 2 : 3);
  return rank(a) - rank(b) || weakest(a).years - weakest(b).years || 0;
}

function worstAlarm(mill) {
  const alarm = mill.worst_alarm;
  const others = mill.open_alarms - (alarm ? 1 : 0);
  const more = others > 0 && h("a", { href: `#/alarms?mill=${mill.id}` }, alarm ? `${others} more` : `${others} open`);
  // The alarm of a fault may have been set aside.
  if (!alarm && faultsOf(mill).length) return [badge("blind", "Sensor fault"), more && small(more)];
  if (!alarm) return [h("span.quiet", mill.stale ? NONE : "None active"), more && small(more)];
  return [badge(alarm.severity), " ", alarmLink(alarm, alarm.title), small(nameOf(alarm.state), more && [" · ", more])];
}

// On a site that has gauges, the motor's power stands in their columns for a mill that has none.
function figureCells(mill, siteHasGauges) {
  const drives = Object.values(mill.drives);
  const [bending, peak, starts, deltaT] = keyFigures(mill, Object.keys(mill.drives));
  if (hasGauges(mill)) return [bending, peak, starts, deltaT].map((each) => cell(...each));
  const isBare = siteHasGauges && !drives.some(hasPower);
  const power = [powerOf(drives), siteHasGauges && small("motor power; no gauges")];
  const attributes = { "data-label": isBare ? "Loads" : "Motor power", colspan: siteHasGauges && 2 };
  return [
    h("td", attributes, isBare ? h("span.quiet", "No gauges") : power),
    cell(...starts),
    drives.some(hasDeltaT) ? cell(...deltaT) : cell(deltaT[0], h("span.quiet", "Not measured")),
  ];
}

function line(mill, siteHasGauges, siteHasLives) {
  const drives = Object.keys(mill.drives);
  const times = Object.values(mill.drives).map((drive) => drive.data_time);
  const oldest = times.filter(Boolean).sort()[0];
  const shaft = weakest(mill);
  const unseen = drives.find((each) => each !== shaft.name && mill.drives[each].fatigue?.blind);
  const whose = `drive ${shaft.name}${unseen ? ` · drive ${unseen} is blind` : ""}`;
  const name = h("a.name", { href: `#/mills/${mill.id}` }, mill.name);
  const silent = drives.filter((each) => mill.drives[each].stale);
  const silence =
    silent.length < drives.length ? `drive ${silent.join(", ")} is silent` : oldest && `data ${ago(oldest)}`;
  const state = stateOf(mill, oldest, stateBlinding(mill));
  const faults = faultsOf(mill).length;
  const atFault = h("a", { href: `#/mills/${mill.id}` }, `${counted(faults, "sensor")} at fault`);
  return h(
    `tr.${mill.severity ?? ""}`,
    { "data-key": mill.id },
    h("th", { scope: "row" }, name, small(mill.id, " ", mill.simulated && tag("simulated"))),
    cell("State", state, mill.stale && small(silence), faults > 0 && small(atFault)),
    cell("Worst alarm", worstAlarm(mill)),
    figureCells(mill, siteHasGauges),
    hasLives(mill)
      ? cell("Shaft life left", lifeOf(shaft.fatigue), drives.length > 1 && shaft.name && small(whose))
      : siteHasLives && cell("Shaft life left", h("a", { href: `#/mills/${mill.id}/life` }, "Needs gauges")),
  );
}

export async function render(view) {
  const mills = (await all("mills")).sort(worstFirst);
  const count = (test) => mills.filter(test).length;
  const runs = (mill) => mill.state === "steady" && !mill.stale && !stateBlinding(mill);
  const flagged = (kind, found) => (found ? badge(kind, counted(found, "mill")) : "None");
  const [gauges, lives] = [mills.some(hasGauges), mills.some(hasLives)];
  const loads = gauges ? ["Bending range", "Peak torque, 24\u00a0h"] : ["Motor power"];
  const headings = ["Mill", "State", "Worst alarm", ...loads, "Starts, 30 days", "Pinion Delta-T"];
  if (lives) headings.push("Shaft life left");
  return [
    h("div.title", h("h1", view.site.name), mills.some((mill) => mill.simulated) && tag("simulated data")),
    tiles(
      ["Running", `${count(runs)} of ${counted(mills.length, "mill")}`],
      [
        "Critical",
        flagged(
          "critical",
          count((mill) => mill.severity === "critical"),
        ),
      ],
      [
        "Warning",
        flagged(
          "warning",
          count((mill) => mill.severity === "warning"),
        ),
      ],
      [
        "Without fresh data",
        flagged(
          "stale",
          count((mill) => mill.stale),
        ),
      ],
      [
        "With a sensor at fault",
        flagged(
          "blind",
          count((mill) => faultsOf(mill).length),
        ),
      ],
    ),
    h(
      "table.fleet",
      h(
        "thead",
        h(
          "tr",
          headings.map((text) => h("th", { scope: "col" }, text)),
        ),
      ),
      h(
        "tbody",
        mills.map((mill) => line(mill, gauges, lives)),
      ),
    ),
    note(
      "The worst mill is first. Ticks on a bar are the warning and critical limits. ",
      gauges ? "Torque is in % of rated. " : "No mill has strain gauges, so no torque or bending is watched. ",
      lives && "A calculated life ranks causes and sets inspections: it is not a date of failure.",
    ),
  ];
}
